"""What an agent does to frames: it takes signatures, probes and borders, and cuts slices.

A tap is the object that an agent pushes its frames into and takes its batches from. Nothing here
has a socket or a clock, so `compare` and the tests drive the same code as the agents.

| Module | Job |
|---|---|
| `source_tap`, `destination_tap` | The two ends, built from the modules below. Start here |
| `tap` | What the two ends share: collecting measurements into batches |
| `mapping` | Which source frame a timestamp shows. It defines "slot" and "anchor" |
| `slicer` | Places frames on the source's frame clock, and groups them into slices |
| `signature` | The small summary of each frame, from which the delay is found |
| `track` | A buffer of signatures, indexed by frame number |
| `thresholds` | The thresholds on signatures that alignment and fault detection share |
| `probe` | Picks the points of a source frame from which the spatial shift is found |
| `shift_search` | Looks for those points in a receiver's frames |
| `envelope` | Turns the sound into its loudness envelope |
| `borders` | Finds black borders |
| `still_sender` | Keeps an agent's stills, and picks those to send |
| `still_schedule`, `still_allowance` | Which frames have stills, and how many bytes they may take |
| `still_image` | Scales a picture down, and codes and decodes the JPEG |
"""
