# MOVED TO rrvqm.comparison
from rrvqm.comparison import Progress  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
