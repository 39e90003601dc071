"""Sound: its loudness envelope at an agent, and the comparison of the two ends' envelopes.

| Module | Job |
|---|---|
| `envelope` | Turns an agent's decoded sound into the blocks of its batches |
| `watch` | Drives the comparison for one receiver, and raises `audio_mismatch`. Start here |
| `history` | The recent blocks of one end, and which of the source's belong with each picture |
| `window` | The offset, the loudness and the match of the last few seconds |
| `matching` | How well two envelopes fit at each lag, and whether they are the same sound |
| `dropouts` | Raises `audio_lost`, for a receiver and for a source |
| `status` | What is known of one agent's sound, for its state and its alerts |

Times are counted in cells of the envelope. A **lag** is the number of cells by which the receiver's
sound is late, against its own picture.
"""
