# MOVED TO rrvqm.mpqm.vision
from rrvqm.mpqm.vision import TemporalFilter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
