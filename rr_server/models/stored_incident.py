# MOVED TO rr_server.alerting.origin
from rr_server.alerting.origin import SOURCE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Member  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import by_urgency  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import Pair  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import Witness  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.origin import Findings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incidents import StoredIncident  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
