"""The protocol between agents and the server.

| Module | Job |
|---|---|
| `messages` | Every message, with the bounds of each field. Start here |
| `report` | The messages to and from a destination that scores itself |
| `arrays` | Derives the arrays in which such a destination sends its results |
| `stills` | The messages that carry stills, and the checks on a still |
| `fields` | The types of fields, and the rules for names and labels |
| `spec` | `FeatureSpec`, the settings that a source and its receivers share, and their bit rate |
| `codec` | Messages to msgpack and back |
| `packing`, `sound_packing` | What the byte strings inside messages hold, to bytes and back |

The features of a slice are opaque bytes here. `rrvqm.model.codec` packs them.
"""
