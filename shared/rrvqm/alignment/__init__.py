"""Lines a receiver up with its source in time, position and luma levels.

The estimators take values and return findings. They change nothing:

- `acquisition` looks for a lock, with `delay_search`.
- `tracking` follows a lock, with `delay_path` and `segments`. The path is chosen by the
  `frame_costs`, and `path_fit` describes it.
- `shift_search` plans the spatial search, and `shift_estimate` weighs its answers.
- `geometry_search` plans the fits of geometry, and `geometry_estimate` weighs them.
- `matching`, `levels`, `valid_region` and `overlaid_cells` measure residuals, gain, borders and
  overlays for them.

`machine` applies the findings, and is the only writer of the `state`. `aligner` is the entry point:
it takes batches, runs the estimator that is due, and hands the finding to the machine. `spatial`
does the same for it with the estimators of place.

Each estimator's thresholds stand at the top of its module. A "level" is one step of 8-bit luma, and
a "cost" is the natural logarithm of a product of residuals (see `matching.Residuals.cost`).
"""
