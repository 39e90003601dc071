# MOVED TO rrvqm.offline.pairing
from rrvqm.offline.pairing import Video  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
