# MOVED TO rrvqm.wire.messages
from rrvqm.wire.messages import BLOCKS_PER_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.messages import CELLS_PER_BLOCK  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.messages import CELLS_PER_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.messages import MAX_BATCH_RUNS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.messages import MAX_RUN_BLOCKS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.messages import PackedSound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
