# MOVED TO rr_cli.terminal
from rr_cli.terminal import _LOG_EVERY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.terminal import frame_progress  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
