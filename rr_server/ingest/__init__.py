"""Receives the agents' batches over websockets, scores them and stores the results.

The `endpoint` admits an agent, and runs one of three connections: a `source`, which stores the
`reference`; a `scored_receiver`, whose session runs here; or a `reporting_receiver`, which runs its
own. Each takes turns on its `link`. It gets what has come over the `agent_socket`, and passes the
results to the `recorder`, whose `alert_watch` holds them against the rules. At a checkpoint the
`write_lease` commits all that is new to Redis, and only then are the batches acknowledged.

`receiver` has what the two kinds of receiver share, and they follow their source through one
`reference_reader` for each channel. The `sweeper` writes for the agents that are not connected.
"""
