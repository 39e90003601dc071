# MOVED TO rrvqm.wire.fields
from rrvqm.wire.fields import MAX_LABELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.fields import MAX_VALUE_CHARACTERS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.fields import KEY_PATTERN  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.fields import RESERVED_KEYS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.fields import _UNPRINTABLE_CATEGORIES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.wire.fields import labels_problem  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
