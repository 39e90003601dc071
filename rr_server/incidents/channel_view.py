# MOVED TO rr_server.alerting.channel_view
from rr_server.alerting.channel_view import ChannelView  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
