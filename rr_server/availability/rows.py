# MOVED TO rr_server.history.availability
from rr_server.history.availability import rows  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import mean_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import _rounded  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
