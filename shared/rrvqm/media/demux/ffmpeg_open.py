# MOVED TO rrvqm.media.demux.container
from rrvqm.media.demux.container import ByteReader  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.demux.container import Probe  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.demux.container import OpenRequest  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.demux.container import file_duration_s  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
