# MOVED TO rr_server.alerting.correlator
from rr_server.alerting.correlator import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.correlator import _CHANNELS_AT_ONCE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.correlator import Correlator  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
