# MOVED TO rrvqm.alignment.delay.tracking
from rrvqm.alignment.delay.tracking import OTHER_PROGRAMME_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import TrackingStatus  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import TrackingFinding  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import trackable_until  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import track  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import quick_check  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
