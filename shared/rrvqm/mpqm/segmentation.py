# MOVED TO rrvqm.mpqm.pooling
from rrvqm.mpqm.pooling import AREAS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import UNIFORM  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import CONTOUR  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import TEXTURE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import CELL  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import segment  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.mpqm.pooling import _label  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
