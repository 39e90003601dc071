"""The compact profile's budget, sample and error."""

import hashlib
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.errors import SettingError
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.pooling import pool
from rrvqm.model.profiles.sampling import make_plan
from rrvqm.wire.spec import calibration_bps
from tests.rrvqm.model import clips
from tests.support.video import pictures

WIDTH, HEIGHT = 720, 576
rates = st.sampled_from([(1, 1), (25, 2), (24, 1), (25, 1), (30000, 1001), (60, 1), (240, 1)])
formats = st.builds(VideoFormat, st.integers(20, 4096), st.integers(20, 2160), rates)


@pytest.fixture(scope="module")
def scene():
    """Four seconds, like the reference clips that the stated accuracy is for."""
    return pictures(25, WIDTH, HEIGHT) * 4


@given(formats, st.integers(17_000, 200_000) | st.integers(200_000, 20_000_000))
def test_a_plan_keeps_to_its_budget_and_takes_no_block_twice(video, spare_bps):
    plan = make_plan(video, calibration_bps(video.fps) + spare_bps)
    assert plan.nbytes * 8 * video.fps / plan.frames <= spare_bps
    for pattern in plan.luma, plan.spread, plan.extreme.ravel():
        assert len(np.unique(pattern)) == len(pattern) > 0
        assert 0 <= pattern.min() <= pattern.max() < plan.blocks
    draw = plan.draw(7, 2**47)
    for uses in draw.spread, draw.extreme:
        frames = [frame for frame, _ in uses]
        assert frames == sorted(set(frames) & set(range(plan.frames)))


@pytest.mark.parametrize("budget_bps", [128_000, 500_000])
@pytest.mark.parametrize("kind", ["noise", "flat"])
def test_any_content_fills_the_budget_and_no_more(budget_bps, kind):
    clip = clips.random_clip(np.random.default_rng(0), kind, 6, WIDTH, HEIGHT)
    codec = clips.make_codec(WIDTH, HEIGHT, 30, "compact", budget_bps=budget_bps)
    sent_bps = len(codec.extract(0, clip, None)) * 8 * 5 + calibration_bps(30)
    assert 0.99 * budget_bps < sent_bps <= budget_bps


@pytest.mark.parametrize("fps", [25, Fraction(30000, 1001), 60])
def test_too_small_a_budget_names_one_that_works(fps):
    with pytest.raises(SettingError, match="20k is too small") as refusal:
        clips.make_codec(WIDTH, HEIGHT, fps, "compact", budget_bps=20_000)
    least_bps = int(re.search(r"the least is (\d+)k", str(refusal.value))[1]) * 1000
    clips.make_codec(WIDTH, HEIGHT, fps, "compact", budget_bps=least_bps)
    with pytest.raises(SettingError):
        clips.make_codec(WIDTH, HEIGHT, fps, "compact", budget_bps=least_bps - 1000)


def test_the_choice_of_blocks_is_pinned():
    """Agents of different releases must agree. A change here needs a new feature version."""
    plan = make_plan(VideoFormat(1920, 1080, (30, 1)), 500_000)
    choice = plan.luma.tolist(), plan.spread.tolist(), plan.extreme.tolist(), *plan.draw(1, 2)
    assert hashlib.sha256(repr(choice).encode()).hexdigest()[:16] == "d4a123462ff6946e"


def test_the_sample_is_even_and_new_for_each_slice_and_seed():
    plan = make_plan(VideoFormat(1920, 1080, (25, 1)), 500_000)
    rotations = {plan.draw(seed, index).luma for seed in range(4) for index in range(5)}
    assert len(rotations) == 20
    for rotation in rotations:
        rows, columns = np.divmod((plan.luma + rotation) % plan.blocks, 234)
        per_part, _, _ = np.histogram2d(rows, columns, bins=3, range=[(0, 132), (0, 234)])
        assert per_part == pytest.approx(len(plan.luma) / 9, rel=0.12)


def all_over(picture, _):
    return clips.coarsened(picture)


def brief_green_spot(picture, number, side=32):
    box = 200, 300, 200 + side, 300 + side
    return clips.painted(picture, box, 80, 70, 60) if 30 <= number < 65 else picture


def scores_with_and_without_bars(codec, reference, processed):
    pairs = list(zip(*(clips.features(codec, c) for c in (reference, processed)), strict=True))
    letterboxed = Region(72, 22, 504, 698)
    return [pool([codec.compare(*pair, valid) for pair in pairs]) for valid in (None, letterboxed)]


@pytest.mark.parametrize("damage", [all_over, brief_green_spot])
def test_scores_are_near_exact_and_within_their_stated_error(scene, damage):
    damaged = [damage(picture, number) for number, picture in enumerate(scene)]
    codecs = [clips.make_codec(WIDTH, HEIGHT, 25, "compact", seed=seed) for seed in range(10)]
    exact = scores_with_and_without_bars(clips.make_codec(WIDTH, HEIGHT), scene, damaged)
    sampled = [scores_with_and_without_bars(codec, scene, damaged) for codec in codecs]
    gaps = abs(np.array([[q.vqm for q in row] for row in sampled]) - [q.vqm for q in exact])
    errors = np.array([[q.vqm_error for q in row] for row in sampled])
    assert exact[0].vqm > 0.1
    assert gaps.mean() < 0.007
    assert np.mean(gaps <= errors) >= 0.9
    assert errors.mean() < exact[0].vqm / 3


@pytest.mark.parametrize("side", [56, 64])
def test_the_stated_error_covers_damage_on_about_one_percent_of_the_picture(scene, side):
    """The model itself jumps there, and a sample cannot tell on which side it is."""
    damaged = [brief_green_spot(picture, number, side) for number, picture in enumerate(scene)]
    exact = clips.score(clips.make_codec(WIDTH, HEIGHT), scene, damaged).vqm
    for seed in range(3):
        codec = clips.make_codec(WIDTH, HEIGHT, 25, "compact", seed=seed)
        quality = clips.score(codec, scene, damaged)
        assert abs(quality.vqm - exact) < quality.vqm_error


def test_the_error_falls_with_the_budget_and_the_window(scene):
    damaged = [clips.coarsened(picture) for picture in scene]
    thin, wide = (
        clips.values(clips.make_codec(WIDTH, HEIGHT, 25, "compact", budget_bps=bps), scene, damaged)
        for bps in (128_000, 500_000)
    )
    assert pool(thin[:2]).vqm_error > pool(thin).vqm_error > pool(wide).vqm_error


def test_a_sliver_of_valid_picture_gives_finite_values_or_none(scene):
    codec = clips.make_codec(WIDTH, HEIGHT, 25, "compact", budget_bps=80_000)
    damaged = [clips.coarsened(picture) for picture in scene]
    found = clips.values(codec, scene, damaged, valid=Region(100, 100, 160, 160))
    assert None in found
    quality = pool([value for value in found if value])
    assert np.isfinite([quality.vqm, quality.vqm_error]).all()


def test_different_slices_are_not_compared(scene):
    codec = clips.make_codec(WIDTH, HEIGHT, 25, "compact")
    with pytest.raises(ValueError, match="same slice"):
        codec.compare(*clips.features(codec, scene[:10]), None)
