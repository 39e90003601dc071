# MOVED TO rr_cli.demo.feed
from rr_cli.demo.feed import Y4mPacker  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.feed import NutPacker  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
