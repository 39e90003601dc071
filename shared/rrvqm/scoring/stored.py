# MOVED TO rrvqm.session.state
from rrvqm.session.state import SessionState  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
