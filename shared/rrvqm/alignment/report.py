# MOVED TO rrvqm.alignment.calibration
from rrvqm.alignment.calibration import describe  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.calibration import pinned_names  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
