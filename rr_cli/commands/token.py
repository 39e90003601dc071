# MOVED TO rr_cli.commands.server
from rr_cli.commands.server import token_app  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.commands.server import _with_tokens  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
