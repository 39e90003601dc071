# MOVED TO rr_cli.terminal
from rr_cli.terminal import EXIT_FAILURE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import EXIT_BAD_SETTING  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import EXIT_CAPTURE_ENDED  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import safe_exit  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import _flush  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
