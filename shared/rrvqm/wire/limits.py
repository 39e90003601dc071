# MOVED TO rrvqm.wire.spec
from rrvqm.wire.spec import calibration_bps  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.spec import without_reserve  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.spec import reserve_bps  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
