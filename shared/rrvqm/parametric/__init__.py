"""The quality to expect from a codec, a bit rate, a frame size and an amount of motion.

The models come from two papers, of 2009 and 2010, which `curves` names. Motion is measured as the
SAD: the sum of absolute differences, per pixel, that is left after block matching.

| Module | Job |
|---|---|
| `curves` | The papers' equations and tables. Start here |
| `scope` | What the papers tested, and how far beyond that a figure is given |
| `estimate` | The quality at a bit rate, and the bit rate for a quality |
| `expected` | The VQM that a live receiver's bit rate would explain |
| `motion` | Measures the SAD |
| `fit`, `points` | Fit the curve to a user's own encodes, read from a CSV file |
"""
