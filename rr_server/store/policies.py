# MOVED TO rr_server.alerting.policies
from rr_server.alerting.policies import MAX_ENTRIES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.policies import _READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.policies import _WRITE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.policies import Policies  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
