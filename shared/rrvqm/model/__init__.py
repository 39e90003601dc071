"""The NTIA General Model: features from pictures, and a score from two sets of features.

The model is that of Pinson and Wolf (2004), standardised in ANSI T1.801.03 and ITU-T J.144. Where
the paper leaves a detail open, we make the choice that reproduces the numbers of NTIA's software.

Each end extracts features from the 8x8 blocks of a slice, a fifth of a second of video. The two
ends' features are compared and pooled over space into a slice's values, and those are pooled over
time into a score.

| Module | Job |
|---|---|
| `plain` | The whole model in plain NumPy, as the specification of the rest. Start here |
| `constants` | The paper's numbers |
| `codec` | `SliceCodec`: pictures to bytes, and two slices to their values |
| `pooling` | `pool`: the values of slices to a score |
| `spec` | `FeatureSpec`, and the version of the features |
| `grid`, `blocks` | Which pixels and frames are scored, and which blocks count for a receiver |
| `features` | Pictures to integer codes |
| `values` | What is kept of a slice once it is compared |
| `series`, `uncertainty` | Statistics over time, without and with sampling noise |
| `profiles` | The payloads of `exact`, `full` and `compact` |
| `kernels` | The compiled inner loops |
"""
