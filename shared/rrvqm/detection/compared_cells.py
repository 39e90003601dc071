# MOVED TO rrvqm.extraction.signature
from rrvqm.extraction.signature import ComparedCells  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import rms  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import thumbnail_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
