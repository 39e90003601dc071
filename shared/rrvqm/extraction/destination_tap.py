# MOVED TO rrvqm.taps
from rrvqm.taps import HOLD_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.taps import UNLOCKED_HOLD_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.taps import DestinationTap  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
