# MOVED TO rr_server.fleet.index
from rr_server.fleet.index import _KEYS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import _LEASE_MS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import LimitReached  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.index import Index  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
