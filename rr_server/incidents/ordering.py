# MOVED TO rr_server.alerting.evidence_collection
from rr_server.alerting.evidence_collection import _MAX_CANDIDATES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence_collection import _MAX_ORDERS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence_collection import EvidenceOrdering  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
