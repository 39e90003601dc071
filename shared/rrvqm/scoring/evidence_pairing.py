# MOVED TO rrvqm.stills.evidence
from rrvqm.stills.evidence import EvidencePairing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
