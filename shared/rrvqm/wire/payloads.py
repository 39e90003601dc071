# MOVED TO rrvqm.wire.packing
from rrvqm.wire.packing import ROWS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import COLUMNS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import CELLS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import SIGNATURE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import SignatureArray  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import Floats  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import POINTS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import CHROMA_POINTS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import Bytes  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import Points  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import MAX_MATCHES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import Match  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.packing import Matches  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
