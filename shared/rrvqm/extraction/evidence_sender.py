# MOVED TO rrvqm.stills.sender
from rrvqm.stills.sender import _WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
