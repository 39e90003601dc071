# MOVED TO rr_server.alerting.correlator
from rr_server.alerting.correlator import _WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
