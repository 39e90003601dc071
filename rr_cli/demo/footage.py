# MOVED TO rr_cli.demo.feed
from rr_cli.demo.feed import Footage  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.feed import generated  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.feed import looped  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
