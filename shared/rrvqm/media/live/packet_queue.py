# MOVED TO rrvqm.media.live.reader_thread
from rrvqm.media.live.reader_thread import MAX_QUEUE_BYTES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import _RECHECK_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import InputOpened  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import PacketArrived  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import PacketsDropped  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import InputEnded  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import Item  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.live.reader_thread import PacketQueue  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
