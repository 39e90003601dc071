# MOVED TO rr_agent.agent
from rr_agent.agent import LoadShedder  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
