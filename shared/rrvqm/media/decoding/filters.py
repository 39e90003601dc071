# MOVED TO rrvqm.media.decoding.decoder
from rrvqm.media.decoding.decoder import FrameFilter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.decoding.decoder import layout_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
