"""Ends the sockets and streams whose token has been revoked."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager

from rr_server.access.errors import TokenError
from rr_server.access.scopes import Grant
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

POLL_INTERVAL_S = 1.0
"""A revoked token stops working within this time, for the cost of one Redis command per poll."""


class RevocationMonitor:
    """Polls Redis, with one command, for all the grants that are in use.

    Polling cannot miss a revocation, whereas a subscription could while it reconnects.
    """

    def __init__(self, revoked: Callable[[Collection[Grant]], Awaitable[set[Grant]]]) -> None:
        self._revoked = revoked
        self._in_use: dict[asyncio.Timeout, Grant] = {}
        self._task: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def cancel_if_revoked(self, grant: Grant) -> AsyncIterator[None]:
        """Cancels the body of the `with` block, and raises TokenError, if the grant is revoked."""
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._poll(), name="revocation monitor")
        deadline = asyncio.timeout(None)
        try:
            async with deadline:
                self._in_use[deadline] = grant
                yield
        except TimeoutError:
            if not deadline.expired():
                raise
            if grant.token_id is None:
                raise TokenError("this server now needs a token") from None
            raise TokenError(f"token {grant.token_id} was revoked") from None
        finally:
            self._in_use.pop(deadline, None)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_INTERVAL_S)
            if not self._in_use:
                return
            try:
                revoked = await self._revoked(set(self._in_use.values()))
            except StoreError as error:
                # Callers who were already admitted stay connected while Redis is down.
                logger.debug("cannot check for revoked tokens: %s", error)
                continue
            for deadline, grant in list(self._in_use.items()):
                if grant in revoked:
                    del self._in_use[deadline]
                    deadline.reschedule(0)
