# MOVED TO rrvqm.alignment.geometry.estimate
from rrvqm.alignment.geometry.estimate import with_givens  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.estimate import needs_fits  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
