# MOVED TO rrvqm.stills.difference
from rrvqm.stills.difference import compare_stills  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
