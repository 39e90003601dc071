"""Finds the faults that the model cannot see, and records them as events.

- `input`: a lost signal, a change of format, and lost data, at either end.
- `source`: a still or black source.
- `picture`: a frozen or black receiver, while it has a lock.
- `mismatch`: another programme or black, while it has none.
- `overlay`: a lasting local difference. `still_pair` finds those of one frame, with
  `local_difference`, `still_levels` and `rectangles`.
- `sound`: sound that is lost, wrong or out of step.
"""
