# MOVED TO rr_server.api.incidents
from rr_server.api.incidents import IncidentDocuments  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
