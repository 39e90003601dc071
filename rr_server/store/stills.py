# MOVED TO rr_server.stills
from rr_server.stills import KEEP_STILL_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import why_not_kept  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import StoredStill  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import StillStore  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
