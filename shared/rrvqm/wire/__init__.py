"""The protocol between agents and the server. docs/protocol.md describes it for other languages.

| Module | Job |
|---|---|
| `messages` | Every message, with the bounds of each field. Start here |
| `relay`, `report` | The messages to and from a destination that scores itself |
| `codec` | Messages to msgpack and back |
| `payloads` | What the byte strings of signatures, probes and findings hold |
| `packing` | Those payloads to bytes and back |
| `spec` | `FeatureSpec`, the settings that a source and its receivers share |
| `limits` | The part of an agent's bit rate that is set aside for calibration |

The features of a slice are opaque bytes here. `rrvqm.model.codec` packs them.
"""
