# MOVED TO rr_server.history.scores
from rr_server.history.scores import Span  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.scores import History  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
