# MOVED TO rrvqm.session.scorer
from rrvqm.session.scorer import Scorer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
