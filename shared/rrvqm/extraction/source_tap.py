# MOVED TO rrvqm.taps
from rrvqm.taps import _MAX_GAP_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.taps import SourceTap  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
