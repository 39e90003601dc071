# MOVED TO rr_server.fleet.records
from rr_server.fleet.records import RECORD_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import MAX_SCORE_AGE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import SPARKLINE_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import Scoring  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import Bucket  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import LinkRecord  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import Record  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import OutboxEntry  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import _scores  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import _records  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import _pins  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import encode_record  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import decode_record  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import decode_outbox  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import decode_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import checked_score  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.fleet.records import decode_pins  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
