"""Converts what an earlier release stored, once, when a server starts.

To change the layout, add a function to `_MIGRATIONS`. It takes no lock: it can be killed at any
point, and can run on several servers at once, even while a faster one has begun to serve. So it
must leave alone what is converted already, and write only if what it read is still there. It may
use only the commands of the documented ACL, and must spell out the keys and fields that it knows.
"""

import logging
import re
from collections.abc import Awaitable, Callable

from rr_server.redis import keys
from rr_server.redis.client import REPLACE, Store
from rr_server.redis.migrations.layout_2 import to_layout_2
from rr_server.settings import HistorySettings
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_MIGRATIONS: dict[int, Callable[[Store, HistorySettings], Awaitable[None]]] = {
    2: to_layout_2,
}
"""By the layout that each makes of the one before."""
LAYOUT_VERSION = max(_MIGRATIONS)

_UNFINISHED = " (partly converted)"
"""Follows the stored version during a migration, so that an earlier release refuses the store."""


async def stored_layout(store: Store) -> int:
    """A store that no server has used is up to date. Raises StoreError for a later layout."""
    data = await store.queries.call("GET", keys.LAYOUT)
    if data is None:
        return LAYOUT_VERSION
    text = data.decode(errors="replace")
    version = text.removesuffix(_UNFINISHED)
    if text == str(LAYOUT_VERSION) or (
        re.fullmatch("[0-9]{1,9}", version) and int(version) + 1 in _MIGRATIONS
    ):
        return int(version)
    raise StoreError(f"it holds layout {text}, and this rrvqm reads layout {LAYOUT_VERSION}")


async def migrate(store: Store, history: HistorySettings) -> None:
    """Brings the store to `LAYOUT_VERSION`. Raises StoreError."""
    for old in range(await stored_layout(store), LAYOUT_VERSION):
        new, unfinished = old + 1, f"{old}{_UNFINISHED}"
        logger.info("converting the store from layout %d to layout %d", old, new)
        try:
            await store.queries.run(REPLACE, [keys.LAYOUT], old, unfinished)
            await _MIGRATIONS[new](store, history)
            await store.queries.run(REPLACE, [keys.LAYOUT], unfinished, new)
        except StoreError as error:
            raise StoreError(
                f"the conversion of the store to layout {new} stopped, and goes on at the next "
                f"start: {error}"
            ) from None
        logger.info("the store has layout %d", new)
