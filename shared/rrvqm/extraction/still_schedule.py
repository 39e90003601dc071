# MOVED TO rrvqm.stills.schedule
from rrvqm.stills.schedule import STEADY_EVERY  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.schedule import PAIRED_EVERY  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.schedule import KEEP_STILLS_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.schedule import StillSchedule  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
