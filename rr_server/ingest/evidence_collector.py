# MOVED TO rr_server.alerting.evidence_collection
from rr_server.alerting.evidence_collection import EvidenceCollector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
