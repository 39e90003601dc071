# MOVED TO rrvqm.media.demux.track
from rrvqm.media.demux.track import describe_videos  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.demux.track import choose_video  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.demux.track import _label  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
