# MOVED TO rrvqm.alignment.delay.lock
from rrvqm.alignment.delay.lock import Lock  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
