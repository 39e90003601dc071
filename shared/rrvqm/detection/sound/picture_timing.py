# MOVED TO rrvqm.sound.history
from rrvqm.sound.history import MIN_REPEAT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _MAX_GAP_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _MAX_SPANS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import Proof  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _Span  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import PictureTiming  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
