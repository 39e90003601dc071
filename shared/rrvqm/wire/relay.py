# MOVED TO rrvqm.wire.report
from rrvqm.wire.report import MAX_FETCHED_SLICES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import MAX_RELAYED_BATCHES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import MAX_RELAYED_STILLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import MAX_RELAY_BYTES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import Terms  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import Fetch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import RelayedRun  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.report import Relay  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
