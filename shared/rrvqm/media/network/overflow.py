# MOVED TO rrvqm.media.network.sockets
from rrvqm.media.network.sockets import ReceiveOverflowError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.network.sockets import OverflowWatch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.network.sockets import _buffer_errors  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
