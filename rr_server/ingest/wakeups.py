# MOVED TO rr_server.ingest.agent_socket
from rr_server.ingest.agent_socket import _MAX_WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.agent_socket import WakeupBatcher  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
