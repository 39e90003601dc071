# MOVED TO rrvqm.media.ts.programme_filter
from rrvqm.media.ts.programme_filter import SeveralVideosError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.ts.programme_filter import Selection  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
