"""Receives the agents' batches over websockets, scores them and stores the results.

`endpoint` accepts an agent and takes a `write_lease` on its subject. A `source` or `receiver`
connection then takes batches from the `agent_socket`, and passes its results to the `recorder`. At
each checkpoint the lease commits them to Redis, and only then are the batches acknowledged.

A `scored_receiver` runs its session here. A `reporting_receiver` runs its own, on what the
`source_relay` sends it, and its reports take the place of batches.

Stills are checked by `still_intake`, and `receiver_stills` gets a session those of its source.
"""
