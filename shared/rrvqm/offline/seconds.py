# MOVED TO rrvqm.offline.review
from rrvqm.offline.review import _ROUNDING_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import Second  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import unmeasured_seconds  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import by_second  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.review import worst_second  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
