"""How long Redis may take, and what its failures mean."""

import re

from redis import exceptions

from rrvqm.errors import StoreError

TIMEOUT_S = 5.0
"""For one round trip. A Redis that takes longer is taken for hung."""
REDIS_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)

_MAX_CAUSE_CHARS = 300
# Inside a script these are plain errors, whose words differ between versions.
_READ_ONLY = re.compile(r"read.only replica")
_DENIED = re.compile(r"ACL failure|user executing the script")


def is_read_only(error: BaseException) -> bool:
    return isinstance(error, exceptions.ReadOnlyError) or bool(_READ_ONLY.search(str(error)))


def is_denied(error: BaseException) -> bool:
    """Whether the ACL refused a command, a key or a channel."""
    return isinstance(error, exceptions.NoPermissionError) or bool(_DENIED.search(str(error)))


def is_timeout(error: BaseException) -> bool:
    return isinstance(error, TimeoutError | exceptions.TimeoutError)


def is_transient(error: BaseException) -> bool:
    """Whether a failover would cure it, as it would not a wrong password or certificate."""
    if isinstance(error, exceptions.AuthenticationError) or "SSL" in str(error):
        return False
    return is_timeout(error) or isinstance(
        error, exceptions.ConnectionError | exceptions.ClusterDownError
    )


def describe(error: BaseException, who: str = "Redis") -> str:
    if isinstance(error, StoreError):
        return str(error)
    if isinstance(error, exceptions.OutOfMemoryError) or "maxmemory" in str(error):
        return f"{who} is full (maxmemory)"
    if is_timeout(error):
        return f"{who} is too slow to answer"
    if is_read_only(error):
        return f"{who} is a read-only replica"
    if isinstance(error, exceptions.AuthenticationError):
        return f"{who} refuses the user name or the password, or needs one"
    # A pipeline's errors quote the command, with all its data.
    return f"{who}: " + str(error).rpartition("caused error: ")[2][:_MAX_CAUSE_CHARS]
