# MOVED TO rrvqm.session.relayed_source
from rrvqm.session.relayed_source import _KEPT_SLICES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.relayed_source import _Run  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.session.relayed_source import RelayedSource  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
