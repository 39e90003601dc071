# MOVED TO rrvqm.schema
from rrvqm.schema import State  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import ACCEPTABLE_OFFSET_MS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import MAX_LOUDNESS_CHANGE_DB  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import Event  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import Audio  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import Calibration  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import Score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import AudioState  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import EventType  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
