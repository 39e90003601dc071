"""Alignment in time: which of the source's frames each of the receiver's shows.

| Module | Job |
|---|---|
| `acquisition` | Looks for a lock, or for a more certain one |
| `search` | Finds the best anchor in a range, from the latest frames alone |
| `tracking` | Follows a lock, and says which frames can be made final |
| `path` | Gives each new frame an anchor, and tells a change of delay from damage |
| `frame_fit` | The kernels that weigh each frame against each anchor |
| `lock` | A lock, and the running statistics that say how well it holds |
"""
