# MOVED TO rrvqm.media.external.reception
from rrvqm.media.external.reception import _EXIT_WAIT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.reception import _READ_BYTES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.external.reception import Child  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
