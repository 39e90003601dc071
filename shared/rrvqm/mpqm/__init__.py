"""The Moving Pictures Quality Metric (MPQM), a full-reference model of human vision.

"The paper" is the one of 1996 that defines it. docs/mpqm.md says what that leaves open, and what is
used here instead.

| Module | Job |
|---|---|
| `meter` | Takes aligned pictures, and gives a report. Start here |
| `analysis` | Runs the stages below on each pair of frames |
| `temporal`, `bank` | Split video into 2 temporal by 17 spatial channels |
| `vision` | Each channel's threshold of visibility, and masking |
| `segmentation` | Labels the original's uniform areas, contours and textures |
| `pooling` | Sums the channels' errors over blocks, and over each kind of area |
| `report` | The results, and their scales |
"""
