# MOVED TO rr_server.alerting.readings
from rr_server.alerting.readings import RECOVERY_GRACE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import SourceStatus  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import Inhibitor  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
