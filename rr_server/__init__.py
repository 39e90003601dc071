"""The server: it scores what agents send, stores the results, raises alerts and serves the API.

From the top down: `workers` runs several processes as one server, and `server` and `app` assemble
one process. `api` and `dashboard` answer people, and `ingest` answers agents. `alerts` decides when
a rule fires, `delivery` sends the notifications, and `access` checks tokens. `store` is the only
package that knows how data is laid out in Redis, apart from the tokens. `models` has the types that
they all share.
"""
