# MOVED TO rrvqm.taps
from rrvqm.extraction.scan import format_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.scan import picture_for  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.slicer import BATCH_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.slicer import too_short  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
