"""How each profile packs a slice's features into bytes, and compares two such slices.

| Module | Job |
|---|---|
| `dense` | `exact` and `full`, which carry every block |
| `packing` | The compression of `full` |
| `compact` | `compact`, which carries a sample of the blocks |
| `sampling` | Which blocks and frames are in that sample |
"""
