# MOVED TO rrvqm.alignment.delay.path
from rrvqm.alignment.delay.path import find_path  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.path import is_steady  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
