# MOVED TO rr_server.alerting.notify.queue
from rr_server.alerting.notify.queue import Failure  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
