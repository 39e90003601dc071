# MOVED TO rr_server.ingest.reference_reader
from rr_server.ingest.reference_reader import SliceCache  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.reference_reader import _size  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
