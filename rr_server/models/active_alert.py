# MOVED TO rr_server.alerting.alerts
from rr_server.alerting.alerts import Reason  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import ActiveAlert  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
