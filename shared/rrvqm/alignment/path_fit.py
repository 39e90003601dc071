# MOVED TO rrvqm.alignment.delay.frame_fit
from rrvqm.alignment.delay.frame_fit import DelayPath  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.frame_fit import describe_path  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.frame_fit import _judge  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
