# MOVED TO rrvqm.offline.review
from rrvqm.offline.review import _MAX_CANDIDATES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import Moment  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import jpeg_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import middle_jpeg  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import WorstMoments  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
