# MOVED TO rrvqm.media.live.playout_clock
from rrvqm.media.live.playout_clock import StallDetector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.playout_clock import _lateness  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
