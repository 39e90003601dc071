# MOVED TO rrvqm.alignment.inputs
from rrvqm.alignment.inputs import _MAX_FRAMES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.inputs import _DAMAGE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.inputs import ReceivedFrames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
