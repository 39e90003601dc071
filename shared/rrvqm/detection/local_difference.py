# MOVED TO rrvqm.stills.difference
from rrvqm.stills.difference import _MIN_DIFFERENCE_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.difference import _DISPLACED_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.difference import _around  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
