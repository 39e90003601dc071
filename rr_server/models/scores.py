# MOVED TO rrvqm.documents
from rrvqm.documents import Score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.documents import ScoreSummary  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import Calibration  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
