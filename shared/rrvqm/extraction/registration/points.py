# MOVED TO rrvqm.extraction.registration.samplers
from rrvqm.extraction.registration.samplers import _MID_GREY_LEVELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import ProbedField  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import PointMatch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import probed_fields  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import PointSampler  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.samplers import _error  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
