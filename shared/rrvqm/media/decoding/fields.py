# MOVED TO rrvqm.media.decoding.decoder
from rrvqm.media.decoding.decoder import _are_neighbours  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
