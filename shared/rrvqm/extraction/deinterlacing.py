# MOVED TO rrvqm.extraction.resampling
from rrvqm.extraction.resampling import deinterlaced  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
