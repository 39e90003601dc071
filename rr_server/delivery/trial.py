# MOVED TO rr_server.alerting.notify.trial
from rr_server.alerting.notify.trial import _SUMMARY  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.trial import _MAX_PAUSE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.trial import _ADVICE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.trial import send_test  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.trial import _explain  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
