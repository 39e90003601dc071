# MOVED TO rrvqm.alignment.geometry.region
from rrvqm.alignment.geometry.region import _MIN_DIFFERENCE_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.region import _KEPT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.region import OverlaidCells  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
