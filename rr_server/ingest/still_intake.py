# MOVED TO rr_server.stills
from rr_server.stills import StillIntake  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
