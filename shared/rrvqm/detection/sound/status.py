# MOVED TO rrvqm.sound.status
from rrvqm.sound.status import SoundStatus  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
