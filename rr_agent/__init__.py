"""The source and destination agents, as processes.

`settings` describes one agent, from flags or from a head-end's file. `agent` turns its frames into
batches, and `uplink` keeps a connection to the server. Over that, `protocol` sends the batches that
wait in the `outbox`, or has `local_scoring` score them here. `head_end` runs many in one process.
"""
