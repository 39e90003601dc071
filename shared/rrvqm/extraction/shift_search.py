"""Looking for a probe's points in a receiver's frames, over shift and time together.

The two cannot be searched apart, because on a pan the wrong frame matches at the wrong shift. So
each placement (a shift, and for interlaced video a pairing of fields) is tried in each frame. Its
error is the mean absolute difference between the probe's luma and the luma found there.
"""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from rrvqm.extraction.probe import PATCH, Indexes, pixels_of, sample_chroma, sample_luma
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS, MAX_GAIN, MIN_GAIN, sampled_region
from rrvqm.geometry import Region, VideoFormat
from rrvqm.jit import kernel
from rrvqm.picture import Picture, Plane, flatten
from rrvqm.wire.messages import Placement, Search
from rrvqm.wire.packing import MAX_MATCHES, Floats, Match, Matches, Points

_MAX_POINT_ERROR_LEVELS = 24.0
"""One point's error is capped at this, since the point may lie under damage or a logo."""
_REFIT_ERROR_RATIO = 0.85
"""The search is repeated with a refitted gain and offset if they bring the error below this share
of what it was. A smaller improvement is not worth a second search of every shift."""
_LOCAL_REACH_PIXELS = 2
"""A local search covers this much on each side of the shift in use. That is enough to see whether
the shift still beats its neighbours, for 25 shifts instead of up to 1,681."""
_LOCAL_REACH_FRAMES = 1
"""A local search covers this many frames on either side of the expected one."""
_ALWAYS_LISTED = 2
"""Room is kept in the answer for two placements: the one in use, and no shift at all."""
_FIELDS = (None, 0, 1)
"""The values of `Placement.field`, in the order in which the arrays of errors hold them."""


def find_probe(
    points: Points,
    search: Search,
    pictures: Mapping[int, Picture],
    video: VideoFormat,
    placement: Placement,
) -> Matches | None:
    """The placements at which `points` best match `pictures`, the held frames by number.

    If the search has an `expected` frame, a cheap local search around that frame and around
    `placement`, the one in use, comes first. The full search is made only if that does not confirm
    `placement`. Returns None if none of the frames to be searched is in `pictures`.
    """
    region = sampled_region(video.width, video.height)
    everywhere = Region(-region.top, -region.left, region.top + 1, region.left + 1)
    if search.expected is not None:
        x, y, reach = placement.shift_x, placement.shift_y, _LOCAL_REACH_PIXELS
        nearby = everywhere & Region(y - reach, x - reach, y + reach + 1, x + reach + 1)
        frames = [n for n in pictures if abs(n - search.expected) <= _LOCAL_REACH_FRAMES]
        found = _search(points, search, pictures, frames, video, nearby, placement)
        if found is not None and found.best[0].placement == placement:
            return found
    frames = [frame for frame in pictures if search.first <= frame <= search.last]
    found = _search(points, search, pictures, frames, video, everywhere, placement)
    if found is None or search.expected is not None:
        return found
    # The server cannot fit gain and offset well until it knows the shift. Wrong ones make the best
    # match less distinct, but seldom move it, so they can be fitted again at that match.
    if better := _refitted(points, search, found.best[0], pictures, video):
        return _search(points, better, pictures, frames, video, everywhere, placement)
    return found


def _refitted(
    points: Points, search: Search, best: Match, pictures: Mapping[int, Picture], video: VideoFormat
) -> Search | None:
    """`search` with the gain and offset fitted at `best`, or None if they fit little better."""
    rows, columns = pixels_of(points.places, video)
    down, across = best.placement.shift_y, best.placement.shift_x
    seen = sample_luma(pictures[best.frame], rows + down, columns + across, video)
    probed = points.luma.astype(np.float64)
    contrast_ratio = float(seen.std() / max(probed.std(), FLAT_CONTRAST_LEVELS))
    gain = min(max(contrast_ratio, MIN_GAIN), MAX_GAIN)
    offset = float(np.median(seen - gain * probed))
    error = np.minimum(np.abs(seen - gain * probed - offset), _MAX_POINT_ERROR_LEVELS).mean()
    return (
        replace(search, gain=gain, offset=offset)
        if error < _REFIT_ERROR_RATIO * best.error
        else None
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
    """The best matches in `frames`, or None if there is nothing to try.

    `shifts` is a rectangle of shifts, whose rows are values of `shift_y` and columns of `shift_x`.
    """
    if not frames or min(shifts.height, shifts.width) <= 0:
        return None
    errors = _errors(points, search, pictures, frames, video, shifts)
    best_frames, least = errors.argmin(axis=0), errors.min(axis=0)

    def match(field: int, row: int, column: int) -> Match:
        placement = Placement(int(shifts.left + column), int(shifts.top + row), _FIELDS[field])  # type: ignore[arg-type]
        place = field, row, column
        return Match(placement, frames[best_frames[place]], float(least[place]))

    order = np.argsort(least, axis=None)[: MAX_MATCHES - _ALWAYS_LISTED]
    best = [match(*place) for place in zip(*np.unravel_index(order, least.shape), strict=True)]
    others = best[-1].error
    listed = {each.placement for each in best}
    for wanted in dict.fromkeys(each for each in (in_use, Placement()) if each not in listed):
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
    """The mean error of every candidate, in levels: shape (frames, fields, shifts down, across).

    The second axis follows `_FIELDS`, and has one entry for progressive video. A reframed placement
    needs an odd vertical shift and the frame before; without them it gets the greatest error.
    """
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
    errors = np.full(shape, _MAX_POINT_ERROR_LEVELS, np.float32)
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
    """Each source field's share of the mean error at each shift: shape (2, shifts down, across).

    `corners` has each point's row and column at the first shift, and the source field that it lies
    in. `extent` is the number of shifts down and across, and the step between a patch's rows.
    """
    rows, columns, fields = corners
    down, across, step = extent
    # The pixels around a point are copied to one flat array, so that each sum is a single long loop
    # that vectorises. Sums that run over the end of a row are sliced off in the last line.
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
            sums[place] += min(abs(weight * patch - wanted), np.float32(_MAX_POINT_ERROR_LEVELS))
    errors *= np.float32(1 / len(rows))
    return errors.reshape(2, down, pitch)[:, :, :across]
