# MOVED TO rrvqm.stills.image
from rrvqm.stills.image import _FINE_STEP  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import _STEPS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import NEUTRAL_CHROMA  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import StillImage  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import still_size  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import scale_down  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import large_still  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import shrink_still  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import encode_still  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import _encode  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import decode_still  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.stills.image import _edges  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
