# MOVED TO rrvqm.model.blocks
from rrvqm.model.blocks import ignore_problem  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.blocks import nothing_left  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
