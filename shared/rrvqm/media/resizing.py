# MOVED TO rrvqm.media.decoding.pixels
from rrvqm.media.decoding.pixels import Resizer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
