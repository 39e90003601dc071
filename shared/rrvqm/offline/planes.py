# MOVED TO rrvqm.offline.decoded_video
from rrvqm.offline.decoded_video import Planes  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
