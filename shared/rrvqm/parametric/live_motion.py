# MOVED TO rrvqm.parametric.motion
from rrvqm.parametric.motion import LiveMotion  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
