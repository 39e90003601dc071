"""Lines a receiver up with its source in time, position and luma levels.

| Module | Job |
|---|---|
| `aligner` | Takes batches, runs the due estimator, and guides the destination. Start here |
| `spatial` | Does the same for it with the estimators of `geometry` |
| `machine` | Applies what the estimators find. It is the only writer of the `state` |
| `delay`, `geometry`, `levels` | The estimators. They take values, and return findings |
| `inputs`, `reference` | What they read of the receiver, and of the source |
| `matching` | The residuals between the two ends' signatures, on which they all rest |
| `slice_check` | Passes only the slices that were cut by the right mapping |
| `calibration` | Describes the alignment to users |

Each estimator's thresholds stand above its code. A "level" is one step of 8-bit luma, and a "cost"
is the natural logarithm of a product of residuals (see `matching.Residuals.cost`).
"""
