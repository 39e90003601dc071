# MOVED TO rr_server.alerting.incident_store
from rr_server.alerting.incident_store import _MEMBERS_PER_READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import Listing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import Listed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import listing_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import Incidents  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
