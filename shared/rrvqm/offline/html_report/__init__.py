"""The page that `rrvqm compare --report` writes. It has no script, and makes no request.

`page` puts it together from `timeline` and `pictures`. All of them build it with `markup`.
"""
