"""The Moving Pictures Quality Metric (MPQM), a full-reference model of human vision.

"The paper" is the one of 1996 that defines it. It does not publish the measurements that set its
scale, so `vision` uses published stand-ins. The contrast (local amplitude over mid-grey, with no
model of the display) and the thresholds that tell the kinds of area apart are our own choices.

| Module | Job |
|---|---|
| `meter` | Takes aligned pictures, and gives a report. Start here |
| `analysis` | Runs the stages below on each pair of frames |
| `vision` | The 2 temporal channels, each channel's threshold of visibility, and masking |
| `bank` | The 17 spatial channels |
| `pooling` | Sums the channels' errors over blocks, and over uniform areas, contours and textures |
| `report` | The results, and their scales |
"""
