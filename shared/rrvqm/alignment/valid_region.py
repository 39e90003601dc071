# MOVED TO rrvqm.alignment.geometry.region
from rrvqm.alignment.geometry.region import ValidRegion  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.region import _shown  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
