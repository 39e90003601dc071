"""The source and destination agents, as processes.

`agent` has the loop that both share. It takes frames from `rrvqm.media`, has `rrvqm.extraction`
make batches of them, and uses `shedding` to skip slices when it falls behind. `source` and
`destination` add what differs between the two ends.

`uplink` keeps a connection to the server's `endpoint`. Over it, `protocol` sends the batches that
wait in the `outbox`, and measures the offset of the server's `clock`.

`settings` describes one agent, and `head_end` runs many in one process.
"""
