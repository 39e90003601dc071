"""What an agent does to frames. `rrvqm.taps` puts these together for the two ends.

| Module | Job |
|---|---|
| `signature` | The small summary of each frame, from which the delay is found |
| `mapping` | Which source frame a timestamp shows. It defines "slot" and "anchor" |
| `slicer` | Places frames on the source's frame clock, and groups them into slices |
| `probe` | Picks the points of a source frame from which a shift is found |
| `shift_search` | Looks for those points in a receiver's frames |
| `registration` | Fits a scale and an offset to a receiver's frames |
| `borders` | Finds black borders |
| `formats` | A frame's format, and how a receiver's scan differs from its source's |
| `held`, `resampling` | Bring a frame that a destination holds to the source's raster |
"""
