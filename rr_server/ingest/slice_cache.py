"""A cache of reference slices, so that all of a channel's receivers share one read and decode."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar, cast

from rrvqm.model.codec import SliceFeatures

_Slice = TypeVar("_Slice", SliceFeatures, bytes)
"""A slice is decoded for the server's own sessions, and relayed to the others as it is."""
Loader = Callable[[], Awaitable[_Slice | None]]


class SliceCache:
    """An LRU cache of at most `max_bytes`. It also drops slices that are unused for `keep_s`."""

    def __init__(self, max_bytes: int, keep_s: float) -> None:
        self._max_bytes = max_bytes
        self._keep_s = keep_s
        self._slices: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()
        self._loading: dict[Hashable, asyncio.Task[Any]] = {}
        self.nbytes = 0

    async def get(self, key: Hashable, load: Loader[_Slice]) -> _Slice | None:
        """Returns the cached slice, or loads it once however many callers are waiting.

        If `load` returns None, that is not cached, because the slice may still arrive.
        """
        if key in self._slices:
            features, _ = self._slices.pop(key)
            self._slices[key] = (features, time.monotonic())
            return cast(_Slice, features)
        if key not in self._loading:
            self._loading[key] = asyncio.create_task(self._load(key, load))
        return cast("_Slice | None", await asyncio.shield(self._loading[key]))

    async def _load(self, key: Hashable, load: Loader[_Slice]) -> _Slice | None:
        try:
            features = await load()
        finally:
            del self._loading[key]
        if features is not None:
            now_s = time.monotonic()
            self._slices[key] = (features, now_s)
            self.nbytes += _size(features)
            self._trim(now_s)
        return features

    def _trim(self, now_s: float) -> None:
        while self._slices:
            oldest, used_s = next(iter(self._slices.values()))
            if self.nbytes <= self._max_bytes and used_s >= now_s - self._keep_s:
                return
            self._slices.popitem(last=False)
            self.nbytes -= _size(oldest)


def _size(kept: SliceFeatures | bytes) -> int:
    return len(kept) if isinstance(kept, bytes) else kept.nbytes
