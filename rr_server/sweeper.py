# MOVED TO rr_server.ingest.sweeper
from rr_server.ingest.sweeper import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.sweeper import _SUBJECTS_AT_ONCE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.sweeper import sweep  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.ingest.sweeper import _update_offline  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
