"""What an agent needs of its input. A `Player` has it, and so does a head-end's, which retries."""

from collections.abc import Iterator
from typing import Protocol

from rrvqm.media import NoSignal
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats


class Playback(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def backlog_s(self) -> float: ...

    def __iter__(self) -> Iterator[Frame | NoSignal]: ...

    def take_overload(self) -> float | None: ...

    def stats(self) -> InputStats: ...

    def stop(self) -> None: ...
