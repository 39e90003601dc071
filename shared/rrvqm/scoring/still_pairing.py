# MOVED TO rrvqm.stills.overlays
from rrvqm.stills.overlays import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.overlays import _MAX_FRAMES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.overlays import _put  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
