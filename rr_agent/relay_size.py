# MOVED TO rr_agent.local_scoring
from rr_agent.local_scoring import RelaySize  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
