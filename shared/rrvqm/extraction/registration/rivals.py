# MOVED TO rrvqm.extraction.registration.answer
from rrvqm.extraction.registration.answer import _SAME_PIXELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.extraction.registration.answer import _centre  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
