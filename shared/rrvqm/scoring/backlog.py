# MOVED TO rrvqm.session.backlog
from rrvqm.session.backlog import Cursor  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.backlog import Backlog  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
