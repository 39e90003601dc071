# MOVED TO rrvqm.sound.window
from rrvqm.sound.window import loudness_change_db  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
