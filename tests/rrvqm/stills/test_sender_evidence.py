import io

import numpy as np
import pytest
from PIL import Image

from rrvqm.geometry import VideoFormat
from rrvqm.picture import Picture
from rrvqm.stills.image import large_still, shrink_still
from rrvqm.taps import SourceTap
from rrvqm.wire.codec import encode
from rrvqm.wire.spec import FeatureSpec, calibration_bps, reserve_bps, without_reserve
from rrvqm.wire.stills import MAX_STILL_BYTES, StillRequest, check_still
from tests.support.impairments import frames_of
from tests.support.video import pictures

VIDEO = VideoFormat(640, 360, (25, 1))


@pytest.fixture(scope="module")
def clip():
    return pictures(25, 640, 360)


def batches(tap, clip, seconds, asked):
    """A batch for each slice. `asked` gives the large stills that are requested before it."""
    made = []
    for number, frame in enumerate(frames_of(clip * seconds), 1):
        tap.push(frame)
        if number % 5 == 0:
            tap.stills.ask(StillRequest(asked(number), large=True))
            made.append(tap.batch(number / 25)[0])
    return made


def large(made):
    return [still for batch in made for still in batch.stills if still.large]


@pytest.mark.parametrize(
    ("mode", "frames"), [("keep", [25, 175]), ("calibration", []), ("off", [])]
)
def test_large_stills_are_sent_only_when_asked_for_and_kept(clip, mode, frames):
    asked = {150: (25, 50, 175), 160: (25,)}
    sent = large(batches(SourceTap(VIDEO, mode), clip, 8, lambda number: asked.get(number, ())))
    assert [still.frame for still in sent] == frames
    assert all(check_still(still.data) == (480, 270) for still in sent)


def test_endless_requests_stay_within_the_budget_over_8_s_or_more_and_two_come_at_once(clip):
    spec = FeatureSpec(VIDEO, "compact", budget_bps=without_reserve(500_000, VIDEO.fps))
    asked = tuple(range(25, 400, 50))
    made = batches(SourceTap(VIDEO, "keep", spec), clip, 24, lambda n: asked if n > 250 else ())
    sizes = [len(encode(batch)) for batch in made]
    most_bps = max(
        sum(sizes[at : at + count]) * 40 / count
        for at in range(len(sizes))
        for count in (40, 41, 50)
    )
    assert most_bps <= calibration_bps(25) + reserve_bps(spec.budget_bps, VIDEO.fps)
    assert len(large(made[50:75])) >= 2


@pytest.mark.parametrize(
    ("width", "height", "depth", "size"),
    [(1920, 1080, 10, (480, 270)), (720, 576, 8, (402, 322)), (175, 99, 8, (176, 100))],
)
def test_any_picture_gives_a_valid_still_in_its_own_colours(width, height, depth, size):
    kind, rng = np.uint8 if depth == 8 else np.uint16, np.random.default_rng(0)
    y = rng.integers(41, 122, (height, width)) << depth - 8
    cb, cr = (np.full((-(-height // 2), -(-width // 2)), level << depth - 8) for level in (90, 240))
    data = large_still(Picture(y.astype(kind), cb.astype(kind), cr.astype(kind), depth))
    data = shrink_still(data, MAX_STILL_BYTES)
    assert check_still(data) == size
    red, green, blue = np.asarray(Image.open(io.BytesIO(data))).mean(axis=(0, 1))
    assert red > 225 and max(green, blue) < 25
