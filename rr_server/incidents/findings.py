# MOVED TO rr_server.alerting.origin
from rr_server.alerting.origin import _CHANNEL_WIDE_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Peer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import findings_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import needs_peers  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import receivers_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
