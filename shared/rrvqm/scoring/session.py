# MOVED TO rrvqm.session.receiver
from rrvqm.session.receiver import _MAX_WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.receiver import SessionSettings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.receiver import Step  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.receiver import Outcome  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.receiver import ReceiverSession  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
