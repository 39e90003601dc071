# MOVED TO rrvqm.media.external.protocols
from rrvqm.media.external.protocols import _ANSWER_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import Ffmpeg  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import find_ffmpeg  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import _describe  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
