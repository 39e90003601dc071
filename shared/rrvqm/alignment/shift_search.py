# MOVED TO rrvqm.alignment.geometry.shift
from rrvqm.alignment.geometry.shift import ShiftSearch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.shift import Expectation  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.shift import plan_searches  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.shift import read_finding as read_answer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
