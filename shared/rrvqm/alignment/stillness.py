# MOVED TO rrvqm.alignment.delay.frame_fit
from rrvqm.alignment.delay.frame_fit import with_shown_motion  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
