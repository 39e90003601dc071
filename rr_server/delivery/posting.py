# MOVED TO rr_server.alerting.notify.senders
from rr_server.alerting.notify.senders import _ANSWER_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import DeliveryError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import Poster  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import _refusal  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.senders import _cause_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
