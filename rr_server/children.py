# MOVED TO rr_server.system
from rr_server.system import ending_with_parent  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
