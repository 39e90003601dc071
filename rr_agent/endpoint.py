# MOVED TO rr_agent.uplink
from rr_agent.uplink import _OPEN_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_agent.uplink import _CLOSE_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_agent.uplink import Endpoint  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_agent.uplink import is_final  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_agent.uplink import _cause_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
