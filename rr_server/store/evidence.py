# MOVED TO rr_server.alerting.incident_store
from rr_server.alerting.incident_store import Side  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.incident_store import EvidenceStore  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
