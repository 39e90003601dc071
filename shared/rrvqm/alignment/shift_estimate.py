# MOVED TO rrvqm.alignment.geometry.shift
from rrvqm.alignment.geometry.shift import ShiftEstimate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.shift import weigh_answer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
