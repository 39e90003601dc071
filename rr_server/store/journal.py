# MOVED TO rr_server.alerting.journal
from rr_server.alerting.journal import PARTITIONS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.journal import _MEMBERS_PER_READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.journal import _PUT  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.journal import Journals  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.journal import _Span  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
