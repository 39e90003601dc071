"""The name of every key. What shares a hash tag can be written atomically on a cluster.

No name that a user gives can start with `_`, or hold a brace, a colon or a slash.
"""

from rr_server.subject import Subject

LAYOUT = "rrvqm:layout"
LAYOUT_VERSION = 1

INDEX = "rrvqm:{_index}"
CHANNELS = f"{INDEX}:channels"
RECEIVERS = f"{INDEX}:receivers"
DUE = f"{INDEX}:due"
INDEX_BUILT = f"{INDEX}:built"
REPAIR_LEASE = f"{INDEX}:repairing"

RULES = "rrvqm:{_policy}:rules"
SILENCES = "rrvqm:{_policy}:silences"
POLICY_REVISION = "rrvqm:{_policy}:revision"

DELIVERY = "rrvqm:{_delivery}"

STATE_PATTERN = "rrvqm:{*}:state"


def prefix(subject: Subject) -> str:
    return f"rrvqm:{{{subject}}}"


def subject_of(key: bytes) -> Subject:
    return Subject.parse(key[key.index(b"{") + 1 : key.index(b"}")].decode())


def state(subject: Subject) -> str:
    return f"{prefix(subject)}:state"


def scores(subject: Subject) -> str:
    return f"{prefix(subject)}:scores"


def minutes(subject: Subject) -> str:
    return f"{prefix(subject)}:minutes"


def run_part(channel: str, run: str, part: str) -> str:
    """`part` is `spec`, `batches` or `slices`."""
    return f"{prefix(Subject(channel))}:run:{run}:{part}"


def probe(number: int) -> str:
    """Never made. Writing it only if it exists shows whether the node of its slot takes writes."""
    return f"rrvqm:{{_probe{number}}}:state"


def topic(kind: str) -> str:
    """The pub/sub channel of `scores`, `events` or `alerts`."""
    return f"rrvqm:{kind}"
