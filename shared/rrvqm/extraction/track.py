# MOVED TO rrvqm.extraction.signature
from rrvqm.extraction.signature import SignatureTrack  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
