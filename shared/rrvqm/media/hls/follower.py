# MOVED TO rrvqm.media.hls.reader
from rrvqm.media.hls.reader import _IDLE_INTERVAL_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.hls.reader import SegmentFollower  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.hls.reader import has_restarted  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.hls.reader import _after  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.hls.reader import _name  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
