# MOVED TO rrvqm.sound.dropouts
from rrvqm.sound.dropouts import SourceSoundDetector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
