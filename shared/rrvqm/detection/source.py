# MOVED TO rrvqm.session.source
from rrvqm.session.source import _MIN_BLACK_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.source import SourceFaultDetector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
