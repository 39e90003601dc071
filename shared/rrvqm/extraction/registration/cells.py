# MOVED TO rrvqm.extraction.registration.samplers
from rrvqm.extraction.registration.samplers import MIN_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import ABOVE_CAPTIONS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import _DISPLACED_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import CellSampler  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import _thumbnails  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
