# MOVED TO rr_server.access.tokens
from rr_server.access.tokens import RequiredScope  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.tokens import check_scope  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.tokens import Grant  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.tokens import ANONYMOUS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
