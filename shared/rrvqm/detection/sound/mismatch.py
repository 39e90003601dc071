# MOVED TO rrvqm.sound.watch
from rrvqm.detection.sound.window import OTHER_SOUND  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
