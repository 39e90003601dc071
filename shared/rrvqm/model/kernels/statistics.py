# MOVED TO rrvqm.model.kernels.comparison
from rrvqm.model.kernels.comparison import low_tail_size  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.comparison import high_tail_size  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.comparison import tail  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.comparison import mean  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.comparison import deviation  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.model.kernels.comparison import noise_of_sum  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
