# MOVED TO rr_server.alerting.notify.senders
from rr_server.alerting.notify.senders import Sender  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import PagerDutySender  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import AlertmanagerSender  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import make_sender  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
