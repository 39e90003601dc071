"""Runs one server as several processes, so that it can use several cores.

The `supervisor` holds the port and the embedded store. Its `dispatcher` accepts each connection and
passes the socket itself to a `worker`, so no traffic goes through it. A worker is a whole server,
and shares its work with the others through Redis, as separate servers do.

`messages` is what a supervisor and its workers say, and `totals` adds up the workers' figures.
"""
