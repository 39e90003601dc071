"""The compiled inner loops of the model. `rrvqm.model.plain` is their specification.

| Module | Job |
|---|---|
| `luma`, `filters` | Luma planes to the codes of si, hv and ct_ati |
| `chroma` | Chroma planes to the codes of each block's colour |
| `staging` | Copies pieces of a plane into a buffer, for those kernels to read |
| `comparison` | Compares all the blocks of two slices, for `exact` and `full` |
| `estimation` | Estimates the same values from a sample of blocks, for `compact` |
| `simd` | A portable vector type for Numba, and functions on it |
| `words` | A vector of 16-bit integers, and tuples of vectors as the rows of blocks |
| `memory` | Aligned and reusable arrays |
"""
