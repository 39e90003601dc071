# MOVED TO tests.support.scripted.clock
from tests.support.scripted.clock import START_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from tests.support.scripted.store import ScriptedStore  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from tests.support.scripted.store import empty_redis  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from tests.support.scripted.clock import scripted_loop  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from tests.support.scripted.clock import steps_s  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
