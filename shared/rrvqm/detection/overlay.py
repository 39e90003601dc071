# MOVED TO rrvqm.stills.overlays
from rrvqm.stills.overlays import _MIN_OVERLAP_SHARE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.overlays import OverlayDetector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
