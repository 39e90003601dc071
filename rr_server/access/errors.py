"""The errors that refuse access. Their messages go to the caller, and never contain a token."""

from http import HTTPStatus

from rrvqm.errors import RrvqmError


class AccessError(RrvqmError):
    """The caller is not allowed to make this request."""

    status = HTTPStatus.FORBIDDEN


class TokenError(AccessError):
    """The caller sent no token, or one that is unknown or revoked."""

    status = HTTPStatus.UNAUTHORIZED
