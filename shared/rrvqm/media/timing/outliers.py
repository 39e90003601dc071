# MOVED TO rrvqm.media.timing.timeline
from rrvqm.media.timing.timeline import _T  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.timing.timeline import OutlierFilter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
