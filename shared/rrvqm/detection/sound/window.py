# MOVED TO rrvqm.sound.window
from rrvqm.sound.window import WINDOW_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import MIN_WINDOW_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import FAR_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import _MIN_OVERLAP_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import _MIN_CORRELATION  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import OTHER_SOUND  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import TOO_LITTLE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import WindowFinding  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.window import measure_window  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
