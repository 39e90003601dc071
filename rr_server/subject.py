"""A subject is the source or the receiver that a record, an event or an alert is about."""

from typing import NamedTuple


class Subject(NamedTuple):
    """One receiver of a channel, or the channel's source if `receiver` is None."""

    channel: str
    receiver: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Subject":
        """Reads `channel` or `channel/receiver`, as `str` writes them."""
        channel, _, receiver = text.partition("/")
        return cls(channel, receiver or None)

    @property
    def role(self) -> str:
        return "source" if self.receiver is None else "receiver"

    def __str__(self) -> str:
        return self.channel if self.receiver is None else f"{self.channel}/{self.receiver}"
