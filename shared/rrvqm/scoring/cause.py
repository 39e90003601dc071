# MOVED TO rrvqm.session.cause
from rrvqm.session.cause import PACKET_LOSS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.cause import cause_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
