"""Finds the faults of a picture that the model cannot see, and records them in an `event_log`.

| Module | Finds |
|---|---|
| `input` | A lost signal, a change of format, and lost data, at either end |
| `picture` | A frozen or black receiver, while it has a lock |
| `mismatch` | Another programme or black, while it has none |
| `source_freeze` | A frozen source |

`rrvqm.sound` finds the faults of sound, and `rrvqm.stills` finds overlays.
"""
