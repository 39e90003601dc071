# MOVED TO rr_cli.commands.compare
from rr_cli.commands.compare import mpqm  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.commands.compare import _row  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
