# MOVED TO rr_server.history.availability
from rr_server.history.availability import _WORST  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import _MAX_READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import Ranking  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import worst_incidents  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import _document  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
