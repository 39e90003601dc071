# MOVED TO rrvqm.sound.matching
from rrvqm.sound.matching import CONTEXT_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import STEADY_RMS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import NEAR_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import MATCHING_DISTANCE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import Contour  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import contour  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import Fit  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import slide  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import peaks  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
