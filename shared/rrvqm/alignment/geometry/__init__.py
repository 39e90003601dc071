"""Alignment in space: where the source's picture lies in the receiver's frame.

| Module | Job |
|---|---|
| `shift` | Finds a shift by whole pixels, from probes. Most receivers need no more |
| `search` | Plans the fits of a scale and an offset, and says what follows from a new geometry |
| `estimate` | Decides which geometry the fits show |
| `fits` | How good one fit is, and how several are averaged |
| `region` | The borders and the overlays that are left out of the comparison |
| `words` | Says a geometry in words, or why there is none |
"""
