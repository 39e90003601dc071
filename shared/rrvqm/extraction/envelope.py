# MOVED TO rrvqm.sound.envelope
from rrvqm.sound.envelope import _CELL_STEPS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.envelope import _WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.envelope import _MAX_STEP_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.envelope import _LOUDNESS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.envelope import _CHANNELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.envelope import EnvelopeMaker  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
