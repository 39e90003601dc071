# MOVED TO rrvqm.schema
from rrvqm.schema import LockSearch  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.schema import GeometryMethod  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
