# MOVED TO rr_server.alerting.rules
from rr_server.alerting.rules import Policy  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
