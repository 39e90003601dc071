# MOVED TO rr_server.access.token_store
from rr_server.access.token_store import provide  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.token_store import _read  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.token_store import _write  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
