# MOVED TO rrvqm.alignment.matching
from rrvqm.alignment.matching import woven  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
