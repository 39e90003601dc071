# MOVED TO rrvqm.sound.history
from rrvqm.sound.history import SILENT_DB  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import CLEAR_DB  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _MIN_HEARD_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _CHANNELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import _LOUDNESS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import Levels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import Cells  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import Mask  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import cells  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import has_sound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.history import SoundHistory  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
