"""The names of the Redis keys that several features share. Each feature names its own.

The part in braces is a hash tag. Keys that share one are on the same node of a cluster, and can be
written atomically. A user's names cannot collide with a feature's tag, since they cannot start with
`_` or contain a brace, a colon or a slash.
"""

from rr_server.subject import Subject

LAYOUT = "rrvqm:layout"

INDEX = "rrvqm:{_index}"
"""The prefix of the lists of all subjects, and of the journals that they share."""
DUE = f"{INDEX}:due"

JOURNALS = ("events", "alerts")
PARTITIONS = ("open", "short", "long")

CLOCK = "rrvqm:{_clock}:kept"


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


def estimated(subject: Subject) -> str:
    return f"{prefix(subject)}:estimated"


def still(subject: Subject) -> str:
    return f"{prefix(subject)}:still"


def journal(prefix: str, kind: str) -> list[str]:
    """Returns the key of each partition. `prefix` is a subject's, or `INDEX`."""
    return [f"{prefix}:{kind}:{partition}" for partition in PARTITIONS]


def erased_with(subject: Subject) -> list[str]:
    """Returns the keys that go when a subject is deleted, beginning with its state."""
    own = [name(subject) for name in (state, scores, minutes, timeline, estimated, still)]
    return own + [key for kind in JOURNALS for key in journal(prefix(subject), kind)]


def topic(kind: str) -> str:
    """Returns the pub/sub channel for `scores`, `events`, `alerts` or `stills`."""
    return f"rrvqm:{kind}"
