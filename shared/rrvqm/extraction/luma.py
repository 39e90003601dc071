# MOVED TO rrvqm.extraction.resampling
from rrvqm.extraction.resampling import REACH  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.resampling import Luma  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
