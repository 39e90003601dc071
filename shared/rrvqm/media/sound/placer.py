# MOVED TO rrvqm.media.sound.pipeline
from rrvqm.media.sound.pipeline import _MAX_EARLY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
