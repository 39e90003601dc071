import numpy as np
import pytest
from msgspec.structs import replace

from rrvqm.geometry import VideoFormat
from rrvqm.picture import Picture
from rrvqm.taps import DestinationTap, SourceTap
from rrvqm.wire.codec import encode
from rrvqm.wire.spec import FeatureSpec, calibration_bps
from rrvqm.wire.stills import StillRequest
from tests.support.impairments import frames_of
from tests.support.video import pictures

VIDEO = VideoFormat(176, 144, (25, 1))
STILL_SCENE = pictures(1)


def batches(tap, clip, fps=25, asked=lambda number: ()):
    """A batch for each slice. `asked` gives the frames that are requested before it."""
    made = []
    for number, frame in enumerate(frames_of(clip, fps), 1):
        tap.push(frame)
        if number % (fps // 5) == 0:
            tap.stills.ask(StillRequest(asked(number)))
            batch, slices = tap.batch(number / fps)
            made.append(replace(batch, slices=tuple(each.to_slice(b"") for each in slices)))
    return made


def sent(made):
    return [still.frame for batch in made for still in batch.stills]


def test_a_source_sends_one_still_in_ten_seconds_and_none_when_off():
    assert sent(batches(SourceTap(VIDEO, "keep"), STILL_SCENE * 600)) == [25, 275, 525]
    assert sent(batches(SourceTap(VIDEO, "off"), STILL_SCENE * 100, asked=lambda _: (50,))) == []


def test_a_request_is_answered_once_whether_its_frame_is_past_or_to_come():
    asked = {100: (50, 51, 150, 50), 105: (50,)}
    made = batches(SourceTap(VIDEO, "keep"), STILL_SCENE * 200, asked=lambda n: asked.get(n, ()))
    assert sent(made) == [25, 50, 150]


def test_stills_are_kept_for_the_longest_delay_and_then_forgotten():
    tap = SourceTap(VideoFormat(176, 144, (5, 1)), "keep")
    made = batches(tap, STILL_SCENE * 520, 5, lambda n: (10, 100) if n == 510 else ())
    assert sent(made[509:]) == [100]


@pytest.mark.parametrize("fps", [10, 25, 50])
def test_any_number_of_requests_stays_within_the_allowance_over_any_8_s(fps):
    """Each noisy picture is held for a while, so that its signatures leave room for stills."""
    rng = np.random.default_rng(0)
    noisy = [Picture(*rng.integers(16, 236, (3, 144, 176), np.uint8)) for _ in range(7)]
    video = VideoFormat(176, 144, (fps, 1))
    tap = SourceTap(video, "keep", FeatureSpec(video, "compact", budget_bps=128_000))
    clip = [noisy[number // 3 % 7] for number in range(20 * fps)]
    made = batches(tap, clip, fps, lambda n: tuple((fps * rng.integers(1, 20, 8)).tolist()))
    sizes = [len(encode(batch)) for batch in made]
    assert np.convolve(sizes, np.ones(40)).max() <= calibration_bps(fps)
    assert len(sent(made)) >= 5


def test_a_source_leaves_out_a_probe_in_three_only_while_a_still_waits():
    def probed(stills, profile):
        tap = SourceTap(VIDEO, stills, FeatureSpec(VIDEO, profile, budget_bps=128_000))
        made = batches(tap, clip, asked=lambda number: (number // 25 * 25,) * (number < 100))
        return {probe.frame for batch in made for probe in batch.probes}

    clip = pictures(400)
    every = probed("off", "compact")
    left_out = every - probed("keep", "compact")
    assert left_out
    assert left_out < set(range(28, 400, 27))
    assert probed("keep", "full") == every


def test_a_destination_without_a_lock_sends_stills_that_name_no_frame():
    made = batches(DestinationTap(stills="keep"), STILL_SCENE * 400)
    assert sent(made) == [None, None]
    assert [round(batch.made_s) for batch in made if batch.stills] == [4, 14]
