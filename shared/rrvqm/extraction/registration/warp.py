# MOVED TO rrvqm.extraction.registration.regression
from rrvqm.extraction.registration.regression import _CELL_STEPS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import Warp  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import WarpFit  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import displacements  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import moved_edges  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import best_warp  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.regression import _refined  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
