# MOVED TO rrvqm.sound.dropouts
from rrvqm.sound.dropouts import Reporter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.dropouts import DropoutDetector  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.dropouts import _key  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
