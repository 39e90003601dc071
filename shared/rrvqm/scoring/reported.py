# MOVED TO rrvqm.session.reports
from rrvqm.session.reports import report_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.reports import read_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.reports import read_sound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
