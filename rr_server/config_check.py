# MOVED TO rr_server.startup
from rr_server.startup import Findings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.startup import check_file  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.startup import check_tls  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
