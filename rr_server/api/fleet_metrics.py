# MOVED TO rr_server.api.metrics
from rr_server.api.metrics import exported  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.metrics import agent_metrics  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.metrics import _alerts  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.metrics import _labels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
