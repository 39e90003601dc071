# MOVED TO rrvqm.session.snapshot
from rrvqm.session.snapshot import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.snapshot import save  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.snapshot import restore  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
