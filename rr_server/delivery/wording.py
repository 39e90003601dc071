# MOVED TO rr_server.alerting.notify.message
from rr_server.alerting.notify.message import describe  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import affected  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import cause  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import shared_labels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import group_link  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import dashboard_url  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.notify.message import is_web_address  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
