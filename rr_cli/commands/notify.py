# MOVED TO rr_cli.commands.server
from rr_cli.commands.server import notify_app  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.commands.server import Severity  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.commands.server import _send_all  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
