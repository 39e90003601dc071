# MOVED TO rr_server.alerting.evidence
from rr_server.alerting.evidence import EvidenceOrder  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import phase_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import pair_name  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
