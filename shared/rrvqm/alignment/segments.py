# MOVED TO rrvqm.alignment.delay.tracking
from rrvqm.alignment.delay.tracking import MappingChange  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import Segment  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.tracking import split_segments  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
