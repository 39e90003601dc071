# MOVED TO rr_server.alerting.origin
from rr_server.alerting.origin import QUALITY_METRICS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import cause_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import kind_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
