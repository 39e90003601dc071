"""The ways in which a request to a server can fail."""

from http import HTTPStatus

from rrvqm.errors import RrvqmError


class ApiError(RrvqmError):
    """A request failed. This class itself means that it was refused, or the answer made no sense.

    `detail` is the cause, in the server's words if it gave any. `status` is the HTTP status, or
    None if there was no answer.
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


class AccessError(ApiError):
    """The token is missing, unknown or revoked (401), or lacks the scope (403)."""


class NotFoundError(ApiError):
    """There is no such channel, source, receiver, rule or silence (404)."""


class UnavailableError(ApiError):
    """The server did not answer, cannot serve the request now, or has an untrusted certificate.

    Trying again may help, except with a certificate, which needs the right `ca_file` or renewal.
    """


def error_for(status: int, detail: str) -> ApiError:
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return AccessError(detail, status)
    if status == HTTPStatus.NOT_FOUND:
        return NotFoundError(detail, status)
    if status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return UnavailableError(detail, status)
    return ApiError(detail, status)
