# MOVED TO rr_server.alerting.readings
from rr_server.alerting.readings import of_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import metric_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import of_event  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import of_state  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import of_sound  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import of_no_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.readings import with_loss  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
