# MOVED TO rrvqm.alignment.geometry.words
from rrvqm.alignment.geometry.words import _MIN_FRAMES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import _MIN_CORRELATION  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import _MOTION_FLOOR_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import _ADVICE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import MOVES_ALIKE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import diagnose  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import moves_alike  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import _steps  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
