# MOVED TO rr_server.alerting.incidents
from rr_server.alerting.incidents import RETIRE_AFTER_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import Group  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import ChannelIncidents  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
