# MOVED TO rrvqm.detection.picture
from rrvqm.detection.picture import _MAX_RESUMING_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.detection.compared_cells import thumbnail_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
