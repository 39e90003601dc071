# MOVED TO rrvqm.offline.html_report.figures
from rrvqm.offline.html_report.figures import worst_moments  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import first_pictures  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _moment  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _heat_map  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.html_report.figures import _address  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
