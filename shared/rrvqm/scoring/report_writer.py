# MOVED TO rrvqm.session.reports
from rrvqm.session.reports import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.reports import ReportWriter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.reports import _take  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
