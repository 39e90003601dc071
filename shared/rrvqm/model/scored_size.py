# MOVED TO rrvqm.model.grid
from rrvqm.model.grid import checked_max_height  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.grid import scored_format  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
