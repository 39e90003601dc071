# MOVED TO rr_server.alerting.alerts
from rr_server.alerting.alerts import MAX_LIVE_AGE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import MAX_REPLAY_HOLD_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import Reading  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import Change  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import AlertMachine  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.alerts import _summary  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
