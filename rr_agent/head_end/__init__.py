"""Many agents in one process.

`process` reads the entries of a `file`, and has a `supervisor` keep one thread running for each.
An `agent_thread` runs one agent, whatever happens to its input. A `ladder` runs one destination for
each rendition of its input.
"""
