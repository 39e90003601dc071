"""Sends a test alert to a destination, and then resolves it."""

import asyncio
import secrets
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

from msgspec.structs import replace

from rr_server.alerting.notify import payloads, schedule
from rr_server.alerting.notify.message import one_line
from rr_server.alerting.notify.senders import (
    AlertmanagerSender,
    DeliveryError,
    PagerDutySender,
    Sender,
)
from rrvqm.documents import Alert, Severity

_SUMMARY = "TEST: this was sent by rrvqm notify test, and nothing is wrong"
_ALERTMANAGER_AGE = timedelta(minutes=10)
"""Alertmanager passes an alert on at once only if it is older than the route's `group_wait`.
Otherwise the test would be resolved before anyone was told."""
_TRIES_TO_RESOLVE = 4
"""An alert that is left open keeps paging, so its end is worth a few attempts."""
_MAX_PAUSE_S = 10.0
"""Someone is waiting for the command, so a longer `Retry-After` is not honoured."""
_MAX_ANSWER_CHARACTERS = 200
"""Enough for a service's reason, while the result stays one line."""

_ADVICE: dict[int | None, str] = {
    HTTPStatus.BAD_REQUEST: "check that format suits the service",
    HTTPStatus.UNAUTHORIZED: "check the credentials in url or headers",
    HTTPStatus.FORBIDDEN: "check the credentials in url or headers",
    HTTPStatus.NOT_FOUND: "check url, and that the webhook still exists",
    HTTPStatus.GONE: "check that the webhook and its chat room still exist",
}


async def send_test(
    sender: Sender, severity: Severity, hold_s: float, hurry: asyncio.Event
) -> str | None:
    """Fires a test alert, and resolves it after `hold_s`, or as soon as `hurry` is set.

    The destination's filters do not apply. Returns why it failed, or None if it did not.
    """
    alert = _test_alert(sender, severity)
    problem, may_be_open = None, True
    try:
        await sender.deliver([alert])
        with suppress(TimeoutError):
            await asyncio.wait_for(hurry.wait(), hold_s)
    except DeliveryError as error:
        problem, may_be_open = _explain(sender, error), error.may_have_arrived
    finally:
        left_open = await _resolve(sender, alert) if may_be_open else None
        await sender.close()
    return "; ".join(filter(None, (problem, left_open))) or None


def _test_alert(sender: Sender, severity: Severity) -> Alert:
    # A channel of its own keeps it out of the groups of real alerts, and of earlier tests.
    name = f"rrvqm-test-{secrets.token_hex(3)}"
    fired = datetime.now(UTC)
    fired -= _ALERTMANAGER_AGE * isinstance(sender, AlertmanagerSender)
    return Alert(
        id=name,
        rule="test_notification",
        channel=name,
        receiver=None,
        state="firing",
        severity=severity,
        metric="vqm",
        value=None,
        summary=_SUMMARY,
        start=fired,
        fired=fired,
        end=None,
        reason=None,
        silenced=False,
        replayed=False,
        notified=True,
    )


async def _resolve(sender: Sender, alert: Alert) -> str | None:
    """Returns why the alert could not be resolved, or None if it was."""
    resolved = replace(alert, state="resolved", reason="recovered", end=datetime.now(UTC))
    for tries in range(1, _TRIES_TO_RESOLVE + 1):
        try:
            await sender.deliver([resolved])
        except DeliveryError as error:
            problem = f"the test could not be resolved: {_explain(sender, error)}"
            pause_s = schedule.pause_s(tries, error.retry_after_s)
            await asyncio.sleep(min(pause_s, _MAX_PAUSE_S) * (tries < _TRIES_TO_RESOLVE))
        else:
            return None
    if isinstance(sender, PagerDutySender):
        return f"{problem}; resolve {payloads.dedup_key(sender.name, alert)} in PagerDuty"
    return problem


def _explain(sender: Sender, error: DeliveryError) -> str:
    """Gives the cause, with the service's own words unless they are a web page, and advice."""
    words = str(error)
    answer = one_line(sender.redact(error.answer), _MAX_ANSWER_CHARACTERS)
    if answer and not answer.startswith("<"):
        words += f" ({answer})"
    advice = _ADVICE.get(error.status)
    if error.status == HTTPStatus.BAD_REQUEST and isinstance(sender, PagerDutySender):
        advice = "check the routing key"
    elif HTTPStatus.MULTIPLE_CHOICES <= (error.status or 0) < HTTPStatus.BAD_REQUEST:
        advice = "redirects are not followed, so check url"
    return f"{words}; {advice}" if advice else words
