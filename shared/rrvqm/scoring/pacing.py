# MOVED TO rrvqm.session.backlog
from rrvqm.session.backlog import Pacer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
