# MOVED TO rrvqm.session.cause
from rrvqm.session.cause import AFTER_LOSS_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.cause import _MAX_SPANS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.cause import LossDamage  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.cause import LossTracker  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
