# MOVED TO rr_cli.demo.scene
from rr_cli.demo.scene import Samples  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.scene import SAMPLE_RATE_HZ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.scene import Soundtrack  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.scene import sample_at  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
