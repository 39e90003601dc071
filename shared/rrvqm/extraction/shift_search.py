"""Looking for a probe's points in a receiver's frames, over shift and time together."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from rrvqm.extraction.probe import PATCH, Indexes, pixels_of, sample_chroma, sample_luma
from rrvqm.extraction.signature import sampled_region
from rrvqm.extraction.thresholds import MAX_GAIN, MIN_GAIN
from rrvqm.geometry import Region, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.messages import Placement, Search
from rrvqm.wire.payloads import MAX_MATCHES, Floats, Match, Matches, Points

_WORST_ERROR = 24.0
"""A point counts no more than this many levels, since it may lie under damage or a logo."""
_WORTH_REFITTING = 0.85
_NEARBY = 2
_FIELDS = (None, 0, 1)


def find(
    points: Points,
    search: Search,
    pictures: Mapping[int, Picture],
    video: VideoFormat,
    placement: Placement,
) -> Matches | None:
    """`pictures` are the frames at hand, by number. None if the search names none of them."""
    region = sampled_region(video.width, video.height)
    everywhere = Region(-region.top, -region.left, region.top + 1, region.left + 1)
    if search.expected is not None:
        x, y = placement.shift_x, placement.shift_y
        nearby = everywhere & Region(y - _NEARBY, x - _NEARBY, y + _NEARBY + 1, x + _NEARBY + 1)
        frames = [frame for frame in pictures if abs(frame - search.expected) <= 1]
        found = _search(points, search, pictures, frames, video, nearby, placement)
        if found is not None and found.best[0].placement == placement:
            return found
    frames = [frame for frame in pictures if search.first <= frame <= search.last]
    found = _search(points, search, pictures, frames, video, everywhere, placement)
    if found is None or search.expected is not None:
        return found
    # Levels cannot be known before the shift is. Wrong ones blunt a match, but seldom hide it.
    if better := _refitted(points, search, found.best[0], pictures, video):
        return _search(points, better, pictures, frames, video, everywhere, placement)
    return found


def _refitted(
    points: Points, search: Search, best: Match, pictures: Mapping[int, Picture], video: VideoFormat
) -> Search | None:
    """The search with the levels that its best match suggests, if they fit much better."""
    rows, columns = pixels_of(points.places, video)
    down, across = best.placement.shift_y, best.placement.shift_x
    seen = sample_luma(pictures[best.frame], rows + down, columns + across, video)
    theirs = points.luma.astype(np.float64)
    gain = min(max(float(seen.std() / max(theirs.std(), 1.0)), MIN_GAIN), MAX_GAIN)
    offset = float(np.median(seen - gain * theirs))
    error = np.minimum(np.abs(seen - gain * theirs - offset), _WORST_ERROR).mean()
    return (
        replace(search, gain=gain, offset=offset) if error < _WORTH_REFITTING * best.error else None
    )


def _search(
    points: Points,
    search: Search,
    pictures: Mapping[int, Picture],
    frames: list[int],
    video: VideoFormat,
    shifts: Region,
    in_use: Placement,
) -> Matches | None:
    if not frames or min(shifts.height, shifts.width) <= 0:
        return None
    errors = _errors(points, search, pictures, frames, video, shifts)
    best_frames, least = errors.argmin(axis=0), errors.min(axis=0)

    def match(field: int, row: int, column: int) -> Match:
        placement = Placement(int(shifts.left + column), int(shifts.top + row), _FIELDS[field])  # type: ignore[arg-type]
        place = field, row, column
        return Match(placement, frames[best_frames[place]], float(least[place]))

    order = np.argsort(least, axis=None)[: MAX_MATCHES - 2]
    best = [match(*place) for place in zip(*np.unravel_index(order, least.shape), strict=True)]
    others = best[-1].error
    for wanted in {in_use, Placement()} - {listed.placement for listed in best}:
        place = (
            _FIELDS.index(wanted.field),
            wanted.shift_y - shifts.top,
            wanted.shift_x - shifts.left,
        )
        if all(0 <= index < size for index, size in zip(place, least.shape, strict=True)):
            best.append(match(*place))
    first = best[0]
    chroma = sample_chroma(pictures[first.frame], first.placement.shift_x, first.placement.shift_y)
    return Matches(tuple(best), others, float(np.median(least[0])), chroma)


def _errors(
    points: Points,
    search: Search,
    pictures: Mapping[int, Picture],
    frames: list[int],
    video: VideoFormat,
    shifts: Region,
) -> Floats:
    """By frame, way of weaving (see `_FIELDS`), vertical shift and horizontal shift."""
    rows, columns = pixels_of(points.places, video)
    expected = (search.gain * points.luma + search.offset).astype(np.float32)
    step = 2 if video.interlaced else 1
    by_field = {}
    for frame in {*frames, *(frame - 1 for frame in frames if video.interlaced)} & pictures.keys():
        picture = pictures[frame]
        by_field[frame] = _field_errors(
            *flatten(picture.y),
            *picture.luma_levels,
            (rows + shifts.top, columns + shifts.left, rows % step),
            expected,
            (shifts.height, shifts.width, step),
        )
    shape = len(frames), len(_FIELDS) if video.interlaced else 1, shifts.height, shifts.width
    errors = np.full(shape, _WORST_ERROR, np.float32)
    odd = slice((shifts.top + 1) % 2, None, 2)
    for index, frame in enumerate(frames):
        errors[index, 0] = by_field[frame].sum(axis=0)
        if video.interlaced and frame - 1 in by_field:
            # An odd shift puts the source's even rows on the receiver's odd ones.
            now, before = by_field[frame][:, odd], by_field[frame - 1][:, odd]
            errors[index, 1, odd] = now[0] + before[1]
            errors[index, 2, odd] = before[0] + now[1]
    return errors


@kernel(fastmath=True)
def _field_errors(
    samples: Plane,
    stride: int,
    scale: float,
    bias: float,
    corners: tuple[Indexes, Indexes, Indexes],
    expected: Floats,
    extent: tuple[int, int, int],
) -> Floats:
    """Each source field's share of the mean error at each shift: (2, shifts down, across)."""
    rows, columns, fields = corners
    down, across, step = extent
    # A flattened window makes each sum one long loop; places that wrap round are cut off below.
    pitch = across + PATCH - 1
    window = np.zeros((down + PATCH) * pitch, np.float32)
    tall = np.zeros(down * pitch + PATCH, np.float32)
    errors = np.zeros((2, down * pitch), np.float32)
    weight = np.float32(scale * step / (PATCH * PATCH))
    inner = np.float32(2 - step)
    one, two, three = window[pitch:], window[2 * pitch :], window[3 * pitch :]
    for point in range(len(rows)):
        for row in range(down + PATCH - 1):
            line, copy = (
                samples[(rows[point] + row) * stride + columns[point] :],
                window[row * pitch :],
            )
            for column in range(pitch):
                copy[column] = line[column]
        for place in range(down * pitch):
            tall[place] = window[place] + two[place] + inner * (one[place] + three[place])
        sums, wanted = errors[fields[point]], np.float32(expected[point] - bias)
        for place in range(down * pitch):
            patch = tall[place] + tall[place + 1] + tall[place + 2] + tall[place + 3]
            sums[place] += min(abs(weight * patch - wanted), np.float32(_WORST_ERROR))
    errors *= np.float32(1 / len(rows))
    return errors.reshape(2, down, pitch)[:, :, :across]
