# MOVED TO rr_cli.terminal
from rr_cli.terminal import printable  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import counted  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
