# MOVED TO rr_server.workers.dispatcher
from rr_server.workers.dispatcher import MAX_MOVES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.workers.dispatcher import surplus  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
