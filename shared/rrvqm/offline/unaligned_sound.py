# MOVED TO rrvqm.offline.sound
from rrvqm.offline.sound import _STEP_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.sound import UnalignedSound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
