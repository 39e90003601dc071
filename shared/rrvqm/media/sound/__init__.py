"""The sound of an input: choosing a track, measuring it, and placing it on the frames' timeline.

| Module | Job |
|---|---|
| `choice` | Which track `--audio` means |
| `track` | The chosen track and its packets, and finding them in one of FFmpeg's containers |
| `meter` | Decodes the packets, and reduces the samples to power and loudness |
| `placer` | Says which frame each piece of sound goes with |
| `pipeline` | Joins those for one opening of an input |

`ts.sound` takes the packets from a transport stream, and `hls.sound` from a rendition of their own.
Nothing here raises an error for bad sound, or makes an agent's frame wait.
"""
