"""The destination's half of the search for geometry. The server's is `alignment.geometry.search`.

It runs here because only the destination has the receiver's frames, all of them and at full size.
They are compared with what the source sends anyway: thumbnails, which find a geometry from far
away and survive blur, and the points of probes, which fix it to a fraction of a pixel.

| Module | Job |
|---|---|
| `answer` | Answers a `GeometrySearch`, and checks the best fit against its rivals. Start here |
| `coarse` | Tries the whole range of scales and offsets against thumbnails |
| `fine` | Refines a geometry and its delay together |
| `samplers` | Samples the receiver's frames where a thumbnail or a probe sampled the source |
| `regression` | The robust fit that turns those samples into a move of the four edges, or a warp |
"""
