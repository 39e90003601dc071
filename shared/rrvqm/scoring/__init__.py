"""One receiver's session: batches in; guidance, scores and events out.

- `session` is the entry point, for a server and for `compare` alike.
- `run_choice` says which run of the source it follows.
- `backlog` holds batches until they may be acknowledged, and `stored` is the snapshot.
- `scorer` turns measured slices into rolling scores, with a `window`. A server's session measures
  its slices and feeds its own scorer. `compare` measures them on other threads, and feeds another.
- `sound_watch` compares the receiver's sound with the source's, beside the picture.
- `cause` names what is wrong with a score, and `loss` finds the slices that packet loss damaged.
"""
