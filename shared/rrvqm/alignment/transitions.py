# MOVED TO rrvqm.alignment.machine
from rrvqm.alignment.machine import LockState  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.machine import TRANSITIONS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
