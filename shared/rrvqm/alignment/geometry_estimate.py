# MOVED TO rrvqm.alignment.geometry.estimate
from rrvqm.alignment.geometry.estimate import _SAME_PIXELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.estimate import GeometryEstimate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.estimate import FitContext  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.estimate import weigh_fit  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.estimate import _placed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
