# MOVED TO rrvqm.media.decoding.pipeline
from rrvqm.media.decoding.pipeline import _MAX_WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.decoding.pipeline import _MIN_FRAMES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.decoding.pipeline import Timing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
