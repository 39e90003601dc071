# MOVED TO rr_server.fleet.claims
from rr_server.fleet.claims import MICRO  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Fenced  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Writer  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Claim  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Holder  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Writes  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.claims import Subjects  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
