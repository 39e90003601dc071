"""Decides which local differences last, and reports each of those as one `overlay` event."""

from collections.abc import Sequence

from msgspec import Struct, field

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.rectangles import area, is_line, union
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import MAX_IGNORED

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
    """A place at which the stills have differed. Its fields' names are stored keys."""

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
        unclaimed.sort(key=area, reverse=True)
        self.tracks += (_Track(region, time_s, time_s) for region in unclaimed[:room])

    def expire(self, now_s: float, ignored: Sequence[Region], event_log: EventLog) -> None:
        """Ends the overlays that have been pinned as ignored, or that can no longer be checked."""
        for track in list(self.tracks):
            covered = max((area(track.region & region) for region in ignored), default=0)
            if covered >= _IGNORED_SHARE * area(track.region):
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
            region = union(region, each)
        track.sightings, track.first_s = track.sightings + 1, min(track.first_s, time_s)
        track.last_s = max(track.last_s, time_s)
        if track.missing_since_s is not None and time_s > track.missing_since_s:
            track.intermittent, track.missing_since_s = True, None
            track.misses = 0 if track.key else track.misses
        if track.key is None:
            track.region = region
            if track.sightings >= _MIN_SIGHTINGS:
                self._begin(track, video, event_log)
        elif union(region, reported := _with_margin(track.region, video)) == reported:
            track.larger = None
        elif track.larger is None and not _are_subtitles(seen, video):
            track.larger = region
        else:
            track.region, track.larger = union(region, track.larger or region), None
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
    shared = area(known & region)
    if shared < _MIN_OVERLAP_SHARE * min(area(known), area(region)):
        return False
    if track.key is not None and shared >= _MIN_OVERLAP_SHARE * area(region):
        return True
    if area(union(known, region)) <= _MAX_GROWTH_TIMES * shared:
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
