# MOVED TO rr_server.ingest.reference
from rr_server.ingest.reference import RunUpdate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.reference import ReferenceStore  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.reference import _text  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
