# MOVED TO rrvqm.offline.html_report.figures
from rrvqm.offline.html_report.figures import timeline  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _is_unmeasured  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _steps  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _runs  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _faults  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _at  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
