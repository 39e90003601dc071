# MOVED TO rrvqm.media.demux.continuity
from rrvqm.media.demux.continuity import ReplayFilter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
