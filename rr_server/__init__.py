"""The server: it scores what agents send, stores the results, raises alerts and serves the API.

From the top down: `workers` runs several processes as one server, and `server` is one process, with
its `startup`, its `background` jobs and the `services` that its parts share. `api` and `dashboard`
answer people, `ingest` answers agents, and `access` checks their tokens. `alerting`, `history`,
`stills` and `fleet`, which has the state of each source and receiver, each own their Redis keys,
and reach them through `redis`.
"""
