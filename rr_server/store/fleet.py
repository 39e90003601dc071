# MOVED TO rr_server.fleet.index
from rr_server.fleet.index import MAX_EXAMINED  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import AGENTS_PER_READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import _NAMES_PER_READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import StoredAgent  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import Agents  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import Fleet  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
