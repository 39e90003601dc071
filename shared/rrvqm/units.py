# MOVED TO rrvqm.arguments
from rrvqm.arguments import parse_bitrate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
