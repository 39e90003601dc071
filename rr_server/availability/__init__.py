"""How long each receiver's picture was good, degraded, bad, without signal or not measured.

A `timeline` says which of these held when. The `tracker` keeps one up to date from scores and
events, and `estimate` makes one from the minute summaries of release 0.1. The `reader` reads them
for a span, and `rows` and `ranking` turn what it has read into a report.
"""
