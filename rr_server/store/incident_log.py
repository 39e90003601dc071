# MOVED TO rr_server.alerting.incident_store
from rr_server.alerting.incident_store import _LEASE_MS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import MAX_RESOLVED  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import _TAKE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import _WRITE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import _to_json  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import Turn  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import IncidentWrites  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import IncidentLog  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
