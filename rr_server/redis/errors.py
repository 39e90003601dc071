"""The timeout for Redis, and the classification and wording of its errors."""

import re

from redis import exceptions

from rrvqm.errors import StoreError

TIMEOUT_S = 5.0
"""The limit for one round trip. A Redis that takes longer counts as hung."""
REDIS_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)

_MAX_CAUSE_CHARS = 300
"""Redis's own message is cut to this length, since it goes into logs and API responses."""
# From inside a script these arrive as generic errors, worded differently by each Redis version.
_READ_ONLY = re.compile(r"read.only replica")
_DENIED = re.compile(r"ACL failure|user executing the script")


def is_read_only(error: BaseException) -> bool:
    return isinstance(error, exceptions.ReadOnlyError) or bool(_READ_ONLY.search(str(error)))


def is_denied(error: BaseException) -> bool:
    """True if the ACL refused a command, a key or a channel."""
    return isinstance(error, exceptions.NoPermissionError) or bool(_DENIED.search(str(error)))


def is_timeout(error: BaseException) -> bool:
    return isinstance(error, TimeoutError | exceptions.TimeoutError)


def is_transient(error: BaseException) -> bool:
    """True if a failover could cure the error. A wrong password or certificate is permanent."""
    if isinstance(error, exceptions.AuthenticationError) or "SSL" in str(error):
        return False
    return is_timeout(error) or isinstance(
        error, exceptions.ConnectionError | exceptions.ClusterDownError
    )


def describe(error: BaseException, who: str = "Redis") -> str:
    """Returns a short explanation for an operator. `who` names the node that failed."""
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
    # A pipeline's error quotes the command with all its data, so keep only the cause.
    return f"{who}: " + str(error).rpartition("caused error: ")[2][:_MAX_CAUSE_CHARS]
