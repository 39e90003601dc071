# MOVED TO rrvqm.offline.sound
from rrvqm.offline.sound import OverallSound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
