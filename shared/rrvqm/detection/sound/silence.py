# MOVED TO rrvqm.sound.dropouts
from rrvqm.sound.dropouts import _EDGE_CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.dropouts import Part  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.dropouts import Surroundings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.sound.dropouts import Silence  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
