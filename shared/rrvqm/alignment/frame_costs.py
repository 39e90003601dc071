# MOVED TO rrvqm.alignment.delay.frame_fit
from rrvqm.alignment.delay.frame_fit import weigh_frames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.frame_fit import _weigh  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
