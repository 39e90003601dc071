# MOVED TO rr_server.alerting.review
from rr_server.alerting.review import RECEIVER_METRICS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.review import of_rule  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
