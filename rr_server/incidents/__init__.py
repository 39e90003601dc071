"""Groups the alerts of one cause into an incident, and names the point where it begins.

`correlator` drives the rest, and with `channel_view` is the only part that uses Redis.
`attribution` finds an alert's origin, `grouping` puts alerts together, `findings` describes the
result, and `witnesses` decides which pictures to keep.
"""
