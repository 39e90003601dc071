# MOVED TO rrvqm.session.receiver
from rrvqm.session.receiver import diagnose  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
