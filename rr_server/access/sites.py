# MOVED TO rr_server.access.policy
from rr_server.access.policy import check_host  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.policy import check_origin  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.policy import check_not_relayed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
