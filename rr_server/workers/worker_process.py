# MOVED TO rr_server.workers.dispatcher
from rr_server.workers.dispatcher import POLL_EVERY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.workers.dispatcher import _EXIT_WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.workers.dispatcher import WorkerProcess  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
