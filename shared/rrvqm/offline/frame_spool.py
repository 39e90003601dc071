# MOVED TO rrvqm.offline.decoded_video
from rrvqm.offline.decoded_video import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.decoded_video import _MEMORY_BYTES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
