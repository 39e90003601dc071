"""An open input, which presents the packets of all its parts as one sequence."""

from collections.abc import Iterator

from rrvqm.media.address import Address, Kind
from rrvqm.media.demux.container import file_duration_s
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.demux.opener import Opener
from rrvqm.media.demux.spool import Spool
from rrvqm.media.demux.track import Demuxed
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.options import InputOptions
from rrvqm.media.ts.programme_filter import Selection


class Input:
    """Opens an input. Raises InputError, naming the cause, if it has no video to decode.

    Give the same `continuity` to each opening of a live input.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        pipe: Spool | None = None,
        continuity: Continuity | None = None,
    ) -> None:
        continuity = continuity or Continuity(Selection(options.pid, options.program))
        opener = Opener(address, options, diagnostics, continuity)
        self._address, self._containers = address, opener.containers(pipe)
        self._container = next(self._containers)
        self.format, self.track = self._container.format, self._container.track
        self.finite, self.segment_s = opener.finite, opener.segment_s
        self._playlist_s = opener.playlist_s

    def close(self) -> None:
        self._containers.close()

    @property
    def frame_count(self) -> int | None:
        """An estimate from the headers. It is valid only before the packets are read."""
        duration_s = self._playlist_s
        if duration_s is None and self.format == "mpegts" and self._address.kind is Kind.FILE:
            duration_s = file_duration_s(self._address.target)
        if duration_s and self.track.header_rates:
            return round(duration_s * self.track.header_rates[0])
        return self._container.frame_count

    def packets(self) -> Iterator[Demuxed]:
        """Yields the packets, with a `Track` before those of each part after the first.

        Raises InputError if reading fails.
        """
        yield from self._container.packets()
        for container in self._containers:
            self._container = container
            yield container.track
            yield from container.packets()

    def check_complete(self, length_s: float) -> None:
        """Warns if a file that has been read ended before its header said that it would."""
        if self.segment_s is None:
            self._container.check_complete(length_s)
