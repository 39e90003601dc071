# MOVED TO rr_server.alerting.origin
from rr_server.alerting.origin import MAX_DEPTH  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Path  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import path_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
