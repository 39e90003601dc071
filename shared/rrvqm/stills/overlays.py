"""Finds overlays: the logos, tickers and subtitles that a receiver adds to the source's picture.

`OverlayWatch` is the entry point. It has `StillPairing` get both ends' stills of the same frames,
compares them, and lets `OverlayDetector` decide which differences last.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msgspec import Struct, field

from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import AFTER_LOSS_S
from rrvqm.errors import WireError
from rrvqm.geometry import Region, VideoFormat
from rrvqm.stills.difference import compare_stills, is_line
from rrvqm.stills.schedule import PAIRED_EVERY, StillSchedule, keep_latest
from rrvqm.wire.messages import MAX_IGNORED, Batch
from rrvqm.wire.stills import MAX_BATCH_STILLS, Still, StillRequest

# --- Which differences last. Each of those is one `overlay` event ---

_MIN_SIGHTINGS = 3
"""Stills are paired at least 2 s apart, so this many outlast the damage to a group of pictures."""
_MAX_LINE_MISSES = 3
"""Until it has an event, a line of text may be missing from this many pairs. Other shapes may be
missing from none, since only subtitles come and go so quickly."""
_GONE_S, _INTERMITTENT_GONE_S = 20.0, 60.0
"""An overlay has ended when it has been missing for this long. One that has come back before, as
subtitles do, is given longer."""
_UNCHECKED_S = 90.0
"""An overlay also ends when no pair of stills could be compared for this long."""
_MIN_OVERLAP_SHARE = 0.6
"""Two rectangles are at the same place if they share this much of the smaller one."""
_MAX_GROWTH_TIMES = 2.0
"""An overlay stays in place, so two sightings span at most this many times what they share."""
_STEADY_EDGE_SHARE = 0.025
"""A line of text may change its size, if its top or bottom stays within this share of the frame."""
_MARGIN_SHARE = 1 / 160
"""This share of the frame's width, about a pixel of a still, is added around a rectangle."""
_IGNORED_SHARE = 0.8
"""An overlay that is covered this far by an ignored rectangle has been dealt with."""
_START_STEP_S = 0.002
"""Overlays that begin together get starts this far apart, since a start identifies an event."""
_STRIP_SHARE = 0.8
"""An overlay of this share of the frame's width runs across the picture."""


class _Track(Struct):
    """A place at which the stills have differed."""

    region: Region
    first_s: float
    last_s: float
    sightings: int = 1
    misses: int = 0
    missing_since_s: float | None = None
    intermittent: bool = False
    larger: Region | None = None
    """A sighting that reached beyond the event's rectangle. A second one makes it grow."""
    key: str | None = None
    """Its event's key in the log, once it has one."""


class OverlayDetector(Struct):
    """It is stored in the session's snapshot. Pairs of stills may come in any order."""

    tracks: list[_Track] = field(default_factory=list)

    @classmethod
    def following(cls, event_log: EventLog, seen_s: float) -> "OverlayDetector":
        """One that goes on with the log's open overlays, as if it had seen them at that time."""
        return cls(
            [
                _Track(event.region, event.start, seen_s, _MIN_SIGHTINGS, key=key)
                for key, event in event_log.open.items()
                if event.type == "overlay" and event.region is not None
            ]
        )

    @property
    def is_in_doubt(self) -> bool:
        """True if more stills would show whether an overlay has begun, or has ended."""
        return any(
            track.key is None or track.larger or (track.misses and not track.intermittent)
            for track in self.tracks
        )

    def observe(
        self, regions: Sequence[Region], time_s: float, video: VideoFormat, event_log: EventLog
    ) -> None:
        """Takes the rectangles in which the stills of one frame differ."""
        unclaimed = list(regions)
        for track in list(self.tracks):
            seen = [region for region in unclaimed if _is_at(track, region, video)]
            unclaimed = [region for region in unclaimed if region not in seen]
            if seen:
                self._note_sighting(track, seen, time_s, video, event_log)
            elif time_s > track.last_s:
                self._note_miss(track, time_s, event_log)
        room = MAX_IGNORED - len(self.tracks)
        unclaimed.sort(key=lambda region: region.area, reverse=True)
        self.tracks += (_Track(region, time_s, time_s) for region in unclaimed[:room])

    def expire(self, now_s: float, ignored: Sequence[Region], event_log: EventLog) -> None:
        """Ends the overlays that have been pinned as ignored, or that have long been unchecked."""
        for track in list(self.tracks):
            covered = max(((track.region & region).area for region in ignored), default=0)
            if covered >= _IGNORED_SHARE * track.region.area:
                self._end(track, now_s, event_log)
            elif now_s - track.last_s > _UNCHECKED_S:
                self._end(track, track.missing_since_s or track.last_s, event_log)

    def end_all(self, time_s: float, event_log: EventLog) -> None:
        """Ends each overlay at `time_s`, or earlier if it has been missing since."""
        for track in list(self.tracks):
            self._end(track, track.missing_since_s or time_s, event_log)

    def _note_sighting(
        self,
        track: _Track,
        seen: list[Region],
        time_s: float,
        video: VideoFormat,
        event_log: EventLog,
    ) -> None:
        region = track.region
        for each in seen:
            region |= each
        track.sightings, track.first_s = track.sightings + 1, min(track.first_s, time_s)
        track.last_s = max(track.last_s, time_s)
        if track.missing_since_s is not None and time_s > track.missing_since_s:
            track.intermittent, track.missing_since_s = True, None
            track.misses = 0 if track.key else track.misses
        if track.key is None:
            track.region = region
            if track.sightings >= _MIN_SIGHTINGS:
                self._begin(track, video, event_log)
        elif region | (reported := _with_margin(track.region, video)) == reported:
            track.larger = None
        elif track.larger is None and not _are_subtitles(seen, video):
            track.larger = region
        else:
            track.region, track.larger = region | (track.larger or region), None
            event_log.revise(track.key, *_description(track.region, video))

    def _note_miss(self, track: _Track, time_s: float, event_log: EventLog) -> None:
        track.misses, track.larger = track.misses + 1, None
        since_s = track.missing_since_s = min(track.missing_since_s or time_s, time_s)
        gone_s = _INTERMITTENT_GONE_S if track.intermittent else _GONE_S
        allowed = _MAX_LINE_MISSES if is_line(track.region) else 0
        if time_s - since_s >= gone_s if track.key else track.misses > allowed:
            self._end(track, since_s, event_log)

    def _begin(self, track: _Track, video: VideoFormat, event_log: EventLog) -> None:
        start_s = track.first_s
        for event in sorted(event_log.open.values(), key=lambda event: event.start):
            if event.type == "overlay" and abs(event.start - start_s) < _START_STEP_S:
                start_s = event.start + _START_STEP_S
        track.key, track.misses = f"overlay {start_s:.3f}", 0
        event_log.begin("overlay", start_s, *_description(track.region, video), key=track.key)

    def _end(self, track: _Track, time_s: float, event_log: EventLog) -> None:
        self.tracks.remove(track)
        if track.key is not None:
            event_log.end(track.key, time_s)


def _is_at(track: _Track, region: Region, video: VideoFormat) -> bool:
    known = track.region
    shared = (known & region).area
    if shared < _MIN_OVERLAP_SHARE * min(known.area, region.area):
        return False
    if track.key is not None and shared >= _MIN_OVERLAP_SHARE * region.area:
        return True
    if (known | region).area <= _MAX_GROWTH_TIMES * shared:
        return True
    if not (is_line(known) or is_line(region)):
        return False
    moved = min(abs(known.top - region.top), abs(known.bottom - region.bottom))
    return moved <= _STEADY_EDGE_SHARE * video.height


def _are_subtitles(regions: Sequence[Region], video: VideoFormat) -> bool:
    """Each subtitle has a size of its own, which no second sighting may confirm."""
    return all(is_line(each) and each.width < _STRIP_SHARE * video.width for each in regions)


def _with_margin(region: Region, video: VideoFormat) -> Region:
    margin = round(_MARGIN_SHARE * video.width)
    return Region(0, 0, video.height, video.width) & Region(
        region.top - margin, region.left - margin, region.bottom + margin, region.right + margin
    )


def _description(found: Region, video: VideoFormat) -> tuple[str, Region]:
    """An event's detail and its rectangle."""
    region = _with_margin(found, video)
    row = ("top", "middle", "bottom")[3 * (region.top + region.bottom) // (2 * video.height)]
    column = ("left", "centre", "right")[3 * (region.left + region.right) // (2 * video.width)]
    place = f"at the {row} {column}".replace("middle centre", "centre")
    if region.width >= _STRIP_SHARE * video.width:
        place = f"across the {row}"
    pin = f"--pin ignore={region.top},{region.left},{region.bottom},{region.right}"
    size = f"{region.width}x{region.height} pixels"
    return f"{size} {place} are not the source's; to leave them out, use {pin}", region


# --- Pairing a receiver's stills with the source's ---

_MAX_FRAMES = 16
"""This many frames, which is about half a minute, can wait for their stills."""
_MAX_SOURCE_STILLS = 48
"""The source's stills come early by the receiver's delay, at most one in two seconds."""
_FIRST_PAIRS = 3
"""This many pairs are asked for at the start of a lock, which is enough to prove an overlay."""
_AHEAD_PAIRS, _BEHIND_PAIRS = 2, 4
"""On suspicion, the next stills are asked for, and those back to the last steady one."""
_MAX_SOURCE_REQUESTS = 4
"""A source's still is asked for this many times, since a request or its answer can be lost."""


@dataclass(slots=True)
class PairedFrame:
    """A source frame whose slice passed the alignment check."""

    cut_from: int
    seen_s: float
    gain: float
    valid: Region
    source_requests: int = 0


class StillPairing:
    """It serves one run of the source. Nothing here is stored: a new session asks again."""

    def __init__(self, schedule: StillSchedule) -> None:
        self._schedule, self._step = schedule, PAIRED_EVERY * schedule.period
        self._frames: dict[int, PairedFrame] = {}
        self._received: dict[int, Still] = {}
        self._source: dict[int, bytes] = {}
        self._asked: dict[int, None] = {}
        """The frames that the destination has been asked for, or has sent."""
        self._to_ask: list[int] = []
        self._has_stills = False
        """The destination has sent a still. One that has not is never asked for any."""
        self._latest = -math.inf
        """The frame of the last still whose slice was passed."""
        self._is_retry_due = False

    def add_received(self, stills: Iterable[Still]) -> None:
        for still in stills:
            self._has_stills = True
            if still.frame is not None and self._schedule.is_paired(still.frame):
                keep_latest(self._received, still.frame, still, _MAX_FRAMES)
                keep_latest(self._asked, still.frame, None, _MAX_FRAMES)

    def add_source(self, stills: Iterable[Still]) -> None:
        for still in stills:
            if still.frame is not None and self._schedule.is_paired(still.frame):
                keep_latest(self._source, still.frame, still.data, _MAX_SOURCE_STILLS)

    def add_slice(self, checked: CheckedSlice, valid: Region) -> None:
        """Takes a slice whose pictures are fit to compare. Most have no still."""
        frame = self._schedule.frame_of(checked.slice.index)
        if frame is None or not self._schedule.is_paired(frame):
            return
        assert checked.slice.frames is not None
        paired = PairedFrame(checked.slice.frames[0], checked.seen_s, checked.mapping.gain, valid)
        keep_latest(self._frames, frame, paired, _MAX_FRAMES)
        if abs(frame - self._latest) > _FIRST_PAIRS * self._step:
            self._ask(frame + count * self._step for count in range(_FIRST_PAIRS))
        self._latest, self._is_retry_due = frame, True

    def forget_slices(self) -> None:
        """Forgets the frames that wait, because their lock has proved wrong."""
        self._frames.clear()
        self._latest = -math.inf

    def take_pairs(self) -> list[tuple[PairedFrame, bytes, bytes]]:
        """Each frame that now has both stills, with the source's JPEG and the receiver's."""
        return [
            (self._frames.pop(frame), self._source[frame], self._received.pop(frame).data)
            for frame in self._with_received_still()
            if frame in self._source
        ]

    def ask_around(self) -> None:
        """Asks for the stills just before and after the latest, to settle a suspicion."""
        if math.isfinite(self._latest):
            latest = int(self._latest)
            since = latest - _BEHIND_PAIRS * self._step
            self._ask(frame for frame in self._frames if frame >= since)
            self._ask(latest + count * self._step for count in range(1, _AHEAD_PAIRS + 1))

    def take_request(self) -> StillRequest | None:
        """What the destination has yet to be asked for."""
        if not (self._has_stills and self._to_ask):
            return None
        frames, self._to_ask = self._to_ask, []
        return StillRequest(tuple(frames))

    def take_wanted(self) -> tuple[int, ...]:
        """The frames to ask the source for now."""
        wanted = []
        for frame in self._with_received_still():
            requests = self._frames[frame].source_requests
            if requests == 0 or (self._is_retry_due and requests < _MAX_SOURCE_REQUESTS):
                self._frames[frame].source_requests += 1
                wanted.append(frame)
        self._is_retry_due = False
        return tuple(wanted[-MAX_BATCH_STILLS:])

    def _with_received_still(self) -> list[int]:
        both = self._received.keys() & self._frames.keys()
        if not both:
            return []
        return sorted(
            frame
            for frame in both
            if self._frames[frame].cut_from == self._received[frame].cut_from
        )

    def _ask(self, frames: Iterable[int]) -> None:
        for frame in frames:
            if frame not in self._asked:
                keep_latest(self._asked, frame, None, _MAX_FRAMES)
                self._to_ask.append(frame)
        del self._to_ask[:-MAX_BATCH_STILLS]


# --- The watch ---

log = logging.getLogger(__name__)


class OverlayWatch:
    """It serves one run of the source. `detector` and `event_log` are the session's stored ones."""

    def __init__(self, video: VideoFormat, detector: OverlayDetector, event_log: EventLog) -> None:
        self.pairing = StillPairing(StillSchedule.of(video))
        self._video, self._detector, self._event_log = video, detector, event_log
        self._corrupt_packets: int | None = None
        self._damaged_until_s = -math.inf

    def add_batch(self, batch: Batch) -> None:
        if batch.stills:
            self.pairing.add_received(still for still in batch.stills if not still.large)
        if batch.stats is not None:
            before, self._corrupt_packets = self._corrupt_packets, batch.stats.corrupt_packets
            if before is not None and self._corrupt_packets > before:
                # The damage from packet loss is local too, and would pass for an overlay.
                self._damaged_until_s = batch.made_s + batch.clock_offset_s + AFTER_LOSS_S

    def add_slices(self, matched: Iterable[CheckedSlice], valid: Region) -> None:
        """Takes new slices whose frames match the source's."""
        # A frozen picture is scored, and differs from the source only where that has moved.
        if self._event_log.open.keys().isdisjoint(("freeze", "black")):
            for checked in matched:
                if checked.seen_s > self._damaged_until_s:
                    self.pairing.add_slice(checked, valid)

    def compare(self, ignored: Sequence[Region]) -> None:
        """Compares the pairs that are complete. A still that cannot be decoded is passed over."""
        for frame, source, received in self.pairing.take_pairs():
            try:
                found = compare_stills(
                    source, received, self._video, frame.valid, ignored, frame.gain
                )
            except WireError as error:
                log.debug("a pair of stills is not compared: %s", error)
                continue
            if found is not None:
                self._detector.observe(found, frame.seen_s, self._video, self._event_log)
                if self._detector.is_in_doubt:
                    self.pairing.ask_around()
