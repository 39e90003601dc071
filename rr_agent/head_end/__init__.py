"""Many agents in one process.

`supervisor` keeps one thread running for each entry of a list that may change. An `agent_thread`
runs one agent, and gives it a `retrying_player`, so that an input that fails is reported as a lost
signal. A `ladder_thread` runs one destination for each rendition of a `ladder`. `entry_log` makes
each line of the log name its entry. `kernel_loader` and `arenas` keep the process small.
"""
