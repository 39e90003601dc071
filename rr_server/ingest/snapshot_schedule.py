# MOVED TO rr_server.ingest.scored_receiver
from rr_server.ingest.scored_receiver import SnapshotSchedule  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
