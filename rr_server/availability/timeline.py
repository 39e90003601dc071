# MOVED TO rr_server.history.timeline
from rr_server.history.timeline import Condition  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.timeline import Totals  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.timeline import Timeline  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.timeline import between  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.history.timeline import summed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
