# MOVED TO rr_server.settings
from rr_server.settings import _PATH_KEYS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.settings import load_settings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.settings import read_settings  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.settings import _causes  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.settings import _explain  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
