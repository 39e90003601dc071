"""The names of the Redis keys.

The part in braces is a hash tag. Keys that share one are on the same node of a cluster, and can be
written atomically. A user's names cannot collide with these, since they cannot start with `_` or
contain a brace, a colon or a slash.
"""

from rr_server.subject import Subject

LAYOUT = "rrvqm:layout"
LAYOUT_VERSION = 1

CLOCK = "rrvqm:{_clock}:kept"

INDEX = "rrvqm:{_index}"
CHANNELS = f"{INDEX}:channels"
RECEIVERS = f"{INDEX}:receivers"
DUE = f"{INDEX}:due"
INDEX_BUILT = f"{INDEX}:built"
REPAIR_LEASE = f"{INDEX}:repairing"

RULES = "rrvqm:{_policy}:rules"
SILENCES = "rrvqm:{_policy}:silences"
NEWER_RULES = "rrvqm:{_policy}:newer_rules"
NEWER_SILENCES = "rrvqm:{_policy}:newer_silences"
SILENCE_AUTHORS = "rrvqm:{_policy}:silence_authors"
POLICY_REVISION = "rrvqm:{_policy}:revision"

DELIVERY = "rrvqm:{_delivery}"

INCIDENTS = "rrvqm:{_incidents}"
INCIDENT_LEASE = f"{INCIDENTS}:lease"
INCIDENT_REVISION = f"{INCIDENTS}:revision"
INCIDENT_INBOX = f"{INCIDENTS}:inbox"
OPEN_INCIDENTS = f"{INCIDENTS}:open"
RESOLVED_INCIDENTS = f"{INCIDENTS}:resolved"
LIVE_INCIDENTS = f"{INCIDENTS}:live"
EVIDENCE = "rrvqm:{_evidence}:kept"

STATE_PATTERN = "rrvqm:{*}:state"


def prefix(subject: Subject) -> str:
    """Returns the start of all of a subject's keys, which includes their hash tag."""
    return f"rrvqm:{{{subject}}}"


def subject_of(key: bytes) -> Subject:
    return Subject.parse(key[key.index(b"{") + 1 : key.index(b"}")].decode())


def state(subject: Subject) -> str:
    return f"{prefix(subject)}:state"


def scores(subject: Subject) -> str:
    return f"{prefix(subject)}:scores"


def minutes(subject: Subject) -> str:
    return f"{prefix(subject)}:minutes"


def timeline(subject: Subject) -> str:
    return f"{prefix(subject)}:timeline"


def estimates(subject: Subject) -> str:
    return f"{prefix(subject)}:estimates"


def still(subject: Subject) -> str:
    return f"{prefix(subject)}:still"


def incident(incident_id: str) -> str:
    return f"{INCIDENTS}:{incident_id}:incident"


def incident_members(incident_id: str) -> str:
    return f"{INCIDENTS}:{incident_id}:alerts"


def evidence(name: str) -> str:
    return f"rrvqm:{{_evidence}}:{name}:pair"


def run_part(channel: str, run: str, part: str) -> str:
    """Returns a key of a source run. `part` is `spec`, `batches` or `slices`."""
    return f"{prefix(Subject(channel))}:run:{run}:{part}"


def probe(number: int) -> str:
    """Returns a key that never exists. `SET XX` on it tests whether its node accepts writes."""
    return f"rrvqm:{{_probe{number}}}:state"


def topic(kind: str) -> str:
    """Returns the pub/sub channel for `scores`, `events`, `alerts` or `stills`."""
    return f"rrvqm:{kind}"
