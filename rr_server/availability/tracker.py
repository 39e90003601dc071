# MOVED TO rr_server.history.tracker
from rr_server.history.tracker import _CONDITIONS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.tracker import condition_of_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.tracker import Tracker  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.tracker import _encode  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
