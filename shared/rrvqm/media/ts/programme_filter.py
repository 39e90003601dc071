"""Choosing one of a transport stream's videos, and reducing the stream to it.

The choice is made at the start and after each change. Each part has one PID and one codec.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from rrvqm.media.parts import Boundary
from rrvqm.media.ts import packets
from rrvqm.media.ts.packets import H264, HAS_ADAPTATION_FIELD, HEVC, MPEG2, NULL_PID, UNIT_START
from rrvqm.media.ts.sound import SoundDemuxer
from rrvqm.media.ts.tables import UNKNOWN_TYPE, Tables, Video, tables_for

_TABLE_WAIT_FRAMES = 30
"""How long tables are waited for. They repeat twice a second, which is 30 frames at 60 fps."""
_MAX_HELD_PACKETS = 1 << 16
"""How many packets are kept for a late table: over a second of a full 80 Mb/s multiplex."""
_MAX_PENDING_PACKETS = 1024
"""Packets are passed on after this many even if no frame has started, to bound the memory used."""


@dataclass(frozen=True, slots=True)
class Candidates:
    """What is known so far about the videos in a stream."""

    listed: Sequence[Video]
    """The videos that the programme maps list."""
    programs: int
    is_complete: bool
    """True once the map of every programme has been read."""
    active_pids: Collection[int] | None = None
    """The PIDs that carry video. None until all of them have had time to appear."""


class SeveralVideosError(Exception):
    """The stream has several videos, and the options name none of them."""

    def __init__(self, videos: Sequence[Video]) -> None:
        self.videos = videos


class Selection:
    """Chooses a programme and stays with it, even when the input is reopened."""

    def __init__(self, pid: int | None, program: int | None) -> None:
        self._pid, self._program = pid, program
        self._chosen: Video | None = None
        self._siblings: set[int] = set()
        """The PIDs of the chosen programme's other videos."""
        self._other_programs: set[int | None] = set()
        self._is_multiplex = False
        self._was_named = False

    @property
    def unmet(self) -> str | None:
        """What the options asked for, in words, if the stream's only video was taken instead."""
        return None if self._was_named else self._asked

    def chosen_program(self) -> int | None:
        return self._chosen.program if self._chosen else None

    def choose(self, candidates: Candidates) -> Video | None:
        """The video to read, or None if it is too early to tell or the programme has no video now.

        Raises `SeveralVideosError`, but only if no video has ever been chosen.
        """
        named = None if self._was_named else self._named_video(candidates)
        video = named or (
            self._successor(self._chosen, candidates) if self._chosen else _only_video(candidates)
        )
        if video is not None:
            self._chosen, self._was_named = video, self._was_named or named is not None
            self._siblings = {v.pid for v in candidates.listed if v.program == video.program}
            self._siblings.discard(video.pid)
            self._other_programs = {v.program for v in candidates.listed} - {video.program}
            self._is_multiplex |= candidates.programs > 1 or bool(self._siblings)
        return video

    def advice(self, videos: Sequence[Video], labels: Mapping[int, str]) -> str:
        """What to tell the user after `SeveralVideosError`. `labels` describes each PID's video."""
        problem = f"has no video {self._asked}" if self._asked else "has several videos"
        pids = ", ".join(dict.fromkeys(labels.get(v.pid, str(v.pid)) for v in videos))
        advice = f"{problem}; choose with --pid from {pids}"
        if len({video.program for video in videos}) > 1:
            programs = ", ".join(f"{v.program} (PID {v.pid})" for v in videos if v.program)
            advice += f", or with --program from {programs}"
        return advice

    @property
    def _asked(self) -> str | None:
        requests = ("on PID", self._pid), ("in programme", self._program)
        return " ".join(f"{words} {n}" for words, n in requests if n is not None) or None

    def _named_video(self, candidates: Candidates) -> Video | None:
        if self._asked is None:
            return None
        for video in *candidates.listed, *_unlisted_videos(candidates):
            if self._pid in (None, video.pid) and self._program in (None, video.program):
                return video
        return None

    def _successor(self, chosen: Video, candidates: Candidates) -> Video | None:
        """The video that continues `chosen`, whose PID or programme number may have changed."""
        videos = candidates.listed if self._is_multiplex else _present_videos(candidates)
        own = [v for v in videos if v.program == chosen.program and v.pid not in self._siblings]
        renumbered = [
            v
            for v in (*videos, *_unlisted_videos(candidates))
            if v.program not in self._other_programs
        ]
        same_pid = [v for v in own or renumbered if v.pid == chosen.pid]
        if own or (same_pid and _is_settled(candidates)):
            return (same_pid or own)[0]
        # Another programme of a multiplex is other content, even if it is the only one left.
        is_alone = not self._is_multiplex and _is_settled(candidates) and len(videos) == 1
        return videos[0] if is_alone else None


class ProgrammeFilter:
    """Passes on the chosen programme's video, and follows it to another PID or codec.

    Each part of the output begins with a `Boundary`, and is a complete transport stream with its
    own tables. `spliced` says that the first part's timestamps do not continue from earlier ones.
    The programme's audio goes to `sound`.
    """

    def __init__(
        self, selection: Selection, spliced: bool = False, sound: SoundDemuxer | None = None
    ) -> None:
        self._selection, self._sound = selection, sound
        self._part = self._flushed_bytes = 0
        """The number of the part that is being passed on, from 1, and its length so far."""
        self._splitter, self._tables = packets.PacketSplitter(), Tables()
        self.held: deque[bytes] = deque(maxlen=_MAX_HELD_PACKETS)
        """Other PIDs' packets since the video's last one, in case a late table moves it there."""
        self._frames: Counter[int] = Counter()
        """How many frames start in the held packets, by PID."""
        self._listed_pids: set[int] = set()
        self._announced: Video | None = None
        """The chosen video, as the tables describe it."""
        self._wanted: Video | None = None
        """The same video, with the codec that was detected in its packets."""
        self._current: Video | None = None
        """The video whose packets are being passed on."""
        self._spliced = spliced
        self._pending: list[bytes] = []
        self._has_new_frame = False
        self._ready: list[bytes | Boundary] = []

    def follow(self, pieces: Iterable[bytes]) -> Iterator[bytes | Boundary]:
        """Yields the filtered stream. Raises `SeveralVideosError` if no video can be chosen."""
        for piece in pieces:
            self._route(self._splitter.split(piece))
            # A demuxer gives no frame until the next one starts, so it need not be woken sooner.
            if self._has_new_frame or len(self._pending) >= _MAX_PENDING_PACKETS:
                yield from self._take()
        if self._current is None:
            self._choose(waited=True)
        yield from self._take()

    def _route(self, received: Iterable[bytes]) -> None:
        """Passes each packet on, gives it to the tables, or holds it.

        This runs for every packet of a multiplex, so the common cases avoid function calls.
        """
        for packet in received:
            pid = (packet[1] & 0x1F) << 8 | packet[2]
            if packet[1] & UNIT_START or packet[3] & HAS_ADAPTATION_FIELD:
                self._inspect(pid, packet)
            if self._current is not None and pid == self._current.pid:
                self._pending.append(packet)
                if self.held:
                    self.held.clear()
                    self._frames.clear()
            elif pid in self._tables.pids:
                if self._tables.feed(pid, packet):
                    self._choose(waited=False)
            elif pid != NULL_PID:
                if (sound := self._sound) is not None:
                    if packet[1] & UNIT_START and pid in sound.unlabelled:
                        sound.inspect(pid, packet)
                    if pid == sound.pid:
                        at = self._flushed_bytes + packets.SIZE * len(self._pending)
                        sound.feed(packet, (self._part, at))
                self.held.append(packet)
                if packet[1] & UNIT_START:
                    self._count_frame(pid, packet)

    def _inspect(self, pid: int, packet: bytes) -> None:
        """Looks for a new time base, the start of a frame, or sound on the video's PID."""
        if (wanted := self._wanted) is None:
            return
        if pid == wanted.clock_pid:
            self._spliced |= packets.restarts_clock(packet)
        if not packets.starts_unit(packet):
            return
        if not packets.starts_audio(packet):
            if pid == wanted.pid:
                self._start_frame(wanted, packet)
        elif self._current is not None and pid == self._current.pid:
            self._current = None  # The PID has been given to the sound.

    def _start_frame(self, wanted: Video, packet: bytes) -> None:
        """Begins a new part if the PID, the codec or the time base has changed."""
        # A table may come some frames before or after the change that it describes.
        if wanted.stream_type in (UNKNOWN_TYPE, MPEG2, H264, HEVC):
            detected = packets.codec_of(packet)
            if detected is not None and detected != wanted.stream_type:
                wanted = self._wanted = replace(wanted, stream_type=detected, registration=b"")
        if wanted.stream_type == UNKNOWN_TYPE:
            return
        self._has_new_frame = True
        current = self._current and (self._current.pid, self._current.stream_type)
        if self._spliced or current != (wanted.pid, wanted.stream_type):
            self._flush()
            self._part, self._flushed_bytes = self._part + 1, 0
            self._ready.append(Boundary(self._spliced, wanted.pid, self._part))
            self._pending.append(tables_for(wanted))
            self._current, self._spliced = wanted, False

    def _count_frame(self, pid: int, packet: bytes) -> None:
        if pid in self._listed_pids or packets.starts_video(packet):
            self._frames[pid] += 1
            if self._frames[pid] % _TABLE_WAIT_FRAMES == 0:
                self._choose(waited=True)

    def _choose(self, waited: bool) -> None:
        """Chooses the video again. `waited` says that any tables have had time to arrive."""
        tables, listed = self._tables, self._tables.videos
        self._listed_pids = {video.pid for video in listed}
        carried = set(self._frames) if waited else None
        video = self._selection.choose(
            Candidates(listed, tables.programs, tables.is_complete, carried)
        )
        owners = {v.program for v in listed if self._current and v.pid == self._current.pid}
        if owners and not (video and video.program in owners):
            # The PID has been given to another programme.
            self._current = self._announced = self._wanted = None
        if self._sound is not None:
            self._sound.choose(tables.audio_of(video.program) if video else [])
        if video is not None and video != self._announced:
            self._announced = self._wanted = video
            early = [packet for packet in self.held if packets.pid_of(packet) == video.pid]
            self.held.clear()
            self._frames.clear()
            self._route(early)

    def _flush(self) -> None:
        if self._pending:
            self._ready.append(data := b"".join(self._pending))
            self._flushed_bytes += len(data)
            self._pending = []

    def _take(self) -> list[bytes | Boundary]:
        self._flush()
        ready, self._ready, self._has_new_frame = self._ready, [], False
        return ready


def _only_video(candidates: Candidates) -> Video | None:
    videos = _present_videos(candidates)
    count = len({video.pid for video in videos})
    if count > 1 and candidates.active_pids is not None:
        raise SeveralVideosError(videos)
    return videos[0] if count == 1 and _is_settled(candidates) else None


def _is_settled(candidates: Candidates) -> bool:
    return candidates.is_complete or candidates.active_pids is not None


def _present_videos(candidates: Candidates) -> Sequence[Video]:
    """The videos that the stream really carries.

    A recording of one programme often keeps the tables of all, and sometimes has no tables.
    """
    if candidates.active_pids is None:
        return candidates.listed
    return [
        video for video in candidates.listed if video.pid in candidates.active_pids
    ] or _unlisted_videos(candidates)


def _unlisted_videos(candidates: Candidates) -> list[Video]:
    listed = {video.pid for video in candidates.listed}
    return [Video(None, pid) for pid in sorted(candidates.active_pids or ()) if pid not in listed]
