# MOVED TO rrvqm.media.decoding.decoder
from rrvqm.media.decoding.decoder import DecodedFrame  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
