# MOVED TO rrvqm.extraction.signature
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import MOTIONLESS_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import HELD_MOTION_RATIO  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import BLACK_PEAK_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import MIN_GAIN  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.signature import MAX_GAIN  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
