# MOVED TO rrvqm.stills.evidence
from rrvqm.stills.evidence import ScoredFrame  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.evidence import EvidenceFrames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
