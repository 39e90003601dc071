# MOVED TO rrvqm.session.scorer
from rrvqm.session.scorer import _MIN_INTERVALS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import ScoredSlice  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import Window  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import _slice_frames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import slice_seconds  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import slices_per_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.scorer import score_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
