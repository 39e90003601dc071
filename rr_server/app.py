# MOVED TO rr_server.api.app
from rr_server.api.app import create_app  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
