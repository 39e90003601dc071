"""Compares two recordings, by running the agents' and the server's code in one process.

- `comparing` is `rrvqm.compare`. `report` prints its result, from `rrvqm.comparison`, as a table.
- `opening` opens the two videos: files, or a `decoded_video` from the caller.
- `pairing` pairs their slices, in a first pass (`survey`) and a second (`aligned_pass`). Each pass
  drives a receiver's session through a `loopback`.
- `measuring` scores the paired slices, and `mpqm_rating` rates them with MPQM.
- A `review` adds each second and the worst `moments` to a result, for `csv_report` and
  `html_report`.
"""
