# MOVED TO rrvqm.model.kernels.simd
from rrvqm.model.kernels.simd import exp  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.simd import to_code  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.simd import add_pairs  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
