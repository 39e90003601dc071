# MOVED TO rr_server.alerting.notify.queue
from rr_server.alerting.notify.queue import _TAKE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.queue import QueuedAlert  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.queue import Losses  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.queue import NotificationQueue  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
