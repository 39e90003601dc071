# MOVED TO rrvqm.session.state
from rrvqm.session.state import inheritance_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.state import inheritance_snapshot  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
