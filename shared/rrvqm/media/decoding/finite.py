# MOVED TO rrvqm.media.decoding.pipeline
from rrvqm.media.decoding.pipeline import decode_to_end  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.decoding.pipeline import no_frames_error  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
