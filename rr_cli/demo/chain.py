# MOVED TO rr_cli.demo.feed
from rr_cli.demo.feed import RECEIVERS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.feed import _LOWEST_BPS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.feed import Chain  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
