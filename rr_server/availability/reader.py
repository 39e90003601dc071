# MOVED TO rr_server.history.availability
from rr_server.history.availability import Period  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import Reading  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.availability import AvailabilityReader  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
