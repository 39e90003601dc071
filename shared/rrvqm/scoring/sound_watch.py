# MOVED TO rrvqm.sound.watch
from rrvqm.sound.watch import _KEPT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.watch import SoundState  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.watch import SoundWatch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
