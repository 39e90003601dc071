# MOVED TO rr_server.alerting.evidence
from rr_server.alerting.evidence import WitnessLimit  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import trim  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import candidates  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import forget_relapses  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import orders  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import _end_s  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import _after  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.alerting.evidence import _moments  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
