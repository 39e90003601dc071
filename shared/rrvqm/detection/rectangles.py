# MOVED TO rrvqm.stills.difference
from rrvqm.stills.difference import Mask  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.difference import is_line  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.difference import _split  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
