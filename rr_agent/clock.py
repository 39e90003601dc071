# MOVED TO rr_agent.protocol
from rr_agent.protocol import ClockOffset  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
