# MOVED TO rrvqm.alignment.geometry.search
from rrvqm.alignment.geometry.search import _CHECK_INTERVAL_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import _FIRST_RETRY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import _ANSWER_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import GeometryProgress  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import Timing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import plan_search  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import read_answer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.search import _is_frozen  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
