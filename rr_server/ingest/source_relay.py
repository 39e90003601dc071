# MOVED TO rr_server.ingest.reference_reader
from rr_server.ingest.reference_reader import relay_for  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.reference_reader import _relayed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
