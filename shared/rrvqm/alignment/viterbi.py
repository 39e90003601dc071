# MOVED TO rrvqm.alignment.delay.path
from rrvqm.alignment.delay.path import cheapest_path  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.search import middle_of_least  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.search import MAX_FRAME_COST  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
