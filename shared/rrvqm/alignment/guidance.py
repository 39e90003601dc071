# MOVED TO rrvqm.alignment.aligner
from rrvqm.alignment.aligner import GuidanceWriter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
