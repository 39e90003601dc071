# MOVED TO rrvqm.alignment.delay.acquisition
from rrvqm.alignment.delay.acquisition import AcquisitionFinding  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.acquisition import is_needed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.acquisition import searchable_frames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.acquisition import acquire  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.acquisition import _is_placed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.delay.acquisition import _estimate  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
