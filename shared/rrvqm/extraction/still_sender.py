# MOVED TO rrvqm.stills.sender
from rrvqm.stills.sender import _Kept  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.sender import StillSender  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.sender import _size  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
