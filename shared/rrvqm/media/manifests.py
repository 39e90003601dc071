# MOVED TO rrvqm.media.hls.playlist
from rrvqm.media.hls.playlist import is_manifest  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.hls.playlist import is_dash_manifest  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
