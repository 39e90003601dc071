"""Stills: small JPEGs of the same frames from both ends, for people to see and to find overlays.

| Module | Job |
|---|---|
| `schedule` | Which frames have stills |
| `image` | Scales a picture down, and codes and decodes the JPEG |
| `sender` | Keeps an agent's stills, and picks those to send within its budget |
| `overlays` | Pairs the two ends' stills, and raises `overlay` for a difference that lasts |
| `difference` | Finds where the two stills of one frame differ |
| `evidence` | Chooses the frames that show an incident, and gathers their large stills |
"""
