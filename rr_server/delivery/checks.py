# MOVED TO rr_server.alerting.notify.senders
from rr_server.alerting.notify.senders import destination_warnings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
