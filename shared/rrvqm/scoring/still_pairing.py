# MOVED TO rrvqm.stills.overlays
from rrvqm.stills.overlays import _MAX_FRAMES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
