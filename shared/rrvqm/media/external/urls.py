# MOVED TO rrvqm.media.external.protocols
from rrvqm.media.external.protocols import LISTEN_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import problem_with  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import for_ffmpeg  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import settings_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.protocols import _split  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
