# MOVED TO rrvqm.media.player
from rrvqm.media.player import FilePlayback  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
