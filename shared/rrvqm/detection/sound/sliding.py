# MOVED TO rrvqm.sound.matching
from rrvqm.sound.matching import Values  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.matching import Totals  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
