"""What is made of an agent's batches: on a server, at a self-scoring receiver or in `compare`.

| Module | Job |
|---|---|
| `receiver` | Takes a receiver's batches through alignment to scores and events. Start here |
| `source` | Checks a source's batches, and finds the source's own faults |
| `backlog` | Paces a receiver's batches, and holds them until they may be acknowledged |
| `scorer` | Pools measured slices into rolling scores |
| `cause` | Names what is wrong with a score, and finds the slices that packet loss damaged |
| `state`, `snapshot` | What a receiver's session knows, and the form in which a session is stored |
| `relayed_source`, `reports` | What a receiver that scores itself gets, and what it sends back |
"""
