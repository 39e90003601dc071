"""One receiver's session: batches in; guidance, scores and events out.

`session` is the entry point, for a server and for `compare` alike. `backlog` holds batches until
they may be acknowledged, `scorer` turns slices into rolling scores, and `stored` is the snapshot.
"""
