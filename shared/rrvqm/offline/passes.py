# MOVED TO rrvqm.offline.loopback
from rrvqm.offline.loopback import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.loopback import RUN  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.loopback import MAX_DELAY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.loopback import Feeds  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.offline.loopback import PairedSlice  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
