# MOVED TO rr_cli.commands.server
from rr_cli.commands.server import config_app  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
