# MOVED TO rr_server.alerting.origin
from rr_server.alerting.origin import SLACK_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import TOGETHER_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Fault  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Sample  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import PointHistory  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Period  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Origin  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import onset_period  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import origin_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
