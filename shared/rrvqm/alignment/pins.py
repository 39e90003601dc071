from rrvqm.alignment.levels import pinned_levels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.levels import with_levels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.report import pinned_names  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.state import shift_is_pinned  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.alignment.state import pinned_placement  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
