# MOVED TO rr_cli.demo.encoder
from rr_cli.demo.encoder import MuxerOutput  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.encoder import AudioFormat  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.encoder import samples_due  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_cli.demo.encoder import AudioTrack  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
