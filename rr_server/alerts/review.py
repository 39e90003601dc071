# MOVED TO rr_server.alerting.review
from rr_server.alerting.review import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.review import PolicyReview  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
