"""The sound of an input: choosing a track, measuring it, and placing it on the frames' timeline.

| Module | Job |
|---|---|
| `track` | Which track `--audio` means, and its packets |
| `meter` | Decodes the packets, and reduces the samples to power and loudness |
| `pipeline` | Joins those, and says which frame each piece of sound goes with |

`ts.sound` takes the packets from a transport stream, and `hls.sound` from a rendition of their own.
Nothing here raises an error for bad sound, or makes an agent's frame wait.
"""
