# MOVED TO rrvqm.sound.matching
from rrvqm.sound.matching import MIN_DROPOUT_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import _EDGE_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import _MIN_HEARD_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import _MIN_OVERLAP_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import is_same_sound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import _compare  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
