# MOVED TO rr_server.alerting.notify.notifier
from rr_server.alerting.notify.notifier import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.notifier import Notifier  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
