# MOVED TO rrvqm.alignment.geometry.words
from rrvqm.alignment.geometry.words import _SIDES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import lost_share  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import framing_words  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.geometry.words import _pixels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
