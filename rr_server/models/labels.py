# MOVED TO rr_server.labels
from rr_server.labels import Labels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import has_label  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import has_labels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import labels_text  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import prefixed  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import _checked  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import LabelPatterns  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.labels import LabelFilter  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
