# MOVED TO rrvqm.parametric.estimate
from rrvqm.parametric.estimate import parse_format  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.parametric.estimate import at_rate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.parametric.estimate import choose_content  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.parametric.estimate import answer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
