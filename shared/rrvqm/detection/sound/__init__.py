"""Compares a receiver's sound with its source's, from the two loudness envelopes.

| Module | Job |
|---|---|
| `history` | The recent blocks of one end |
| `picture_timing` | Which of the source's sound belongs with each of the receiver's pictures |
| `matching`, `sliding` | How well two envelopes fit at each lag |
| `likeness` | Whether they are the same sound |
| `window` | The offset, the loudness and the match of the last few seconds |
| `loudness` | BS.1770's gating |
| `silence` | Tells a receiver's lost sound from the source's own pauses |
| `dropouts`, `mismatch`, `source` | Raise the events |
| `warm_up` | Prepares the kernels |

Times are counted in cells of the envelope. A **lag** is the number of cells by which the receiver's
sound is late, against its own picture. `rrvqm.scoring.sound_watch` drives all of this.
"""
