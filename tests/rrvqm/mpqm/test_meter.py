import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from rrvqm.errors import InputError, SettingError
from rrvqm.geometry import Correction, Region, VideoFormat
from rrvqm.mpqm import vision
from rrvqm.mpqm.meter import Meter
from rrvqm.picture import Picture
from tests.support.video import pictures, read_frames, write_clip

QCIF = VideoFormat(176, 144, (25, 1))
SHAPE = (144, 176)
FLAT = np.full(SHAPE, 120.0)
TEXTURED = FLAT + np.random.default_rng(1).normal(0, 25, SHAPE).round().clip(-80, 80)
NOISE = np.random.default_rng(2).normal(0, 4, (10, *SHAPE)).round()


def grey(luma, depth=8):
    samples = np.round(luma * 2 ** (depth - 8)).astype(np.uint8 if depth == 8 else np.uint16)
    return Picture(samples, samples, samples, depth)


def measure(originals, processed, *alignment, distance=None, ignored=()):
    meter = Meter(QCIF, distance, ignored=ignored)
    for pair in zip(originals, processed, strict=True):
        meter.add(*pair, *alignment)
    return meter.finish()


def with_noise(luma, noise=NOISE, **options):
    return measure([grey(luma)] * len(noise), [grey(luma + n) for n in noise], **options)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_identical_video_is_5(count):
    clip = pictures(count)
    report = measure(clip, clip)
    assert (report.quality, report.mpsnr, report.worst_block) == (5, None, None)
    assert report.frames == count


def test_quality_rises_steadily_up_a_ladder_and_flattens(tmp_path):
    clip = pictures(25)
    sizes, qualities = [], []
    for crf in range(44, 0, -6):
        path = write_clip(tmp_path / "rung.mp4", clip, crf=crf)
        sizes.append(path.stat().st_size)
        qualities.append(measure(clip, [frame.picture for frame in read_frames(path)]).quality)
    assert all(low < high for low, high in pairwise(qualities))
    gains_per_bit = np.diff(qualities) / np.diff(sizes)
    assert gains_per_bit[-1] < gains_per_bit[0] / 10


def test_the_same_noise_harms_texture_less_than_a_flat_area():
    assert with_noise(TEXTURED).quality > with_noise(FLAT).quality + 0.5


def test_each_kind_of_area_gets_its_own_figure():
    report = with_noise(np.hstack([FLAT[:, :88], TEXTURED[:, 88:]]))
    assert report.textures.quality > report.quality > report.uniform.quality
    assert (report.uniform.share, report.textures.share) == pytest.approx((0.5, 0.5), abs=0.05)
    flat = with_noise(FLAT)
    assert (flat.contours, flat.textures, flat.uniform.share) == (None, None, 1)
    assert flat.uniform.distortion == pytest.approx(flat.distortion, rel=0.03)


def test_a_still_grating_costs_what_the_equations_say():
    # At 4 cycles per degree its own channel passes it whole, and the four around it very little.
    per_degree = vision.pixels_per_degree(144, 12)
    grating = np.cos(2 * np.pi * 4 / per_degree * (np.arange(176) + 0.5))
    report = measure([grey(FLAT, 16)], [grey(FLAT + grating, 16)], distance=12)
    thresholds = vision.CONTRAST_PER_LEVEL * vision.sensitivity(4, 0)
    assert report.distortion == pytest.approx(thresholds / 34**0.25, rel=0.03)


def test_noise_is_less_visible_from_farther_away():
    near, middle, far = (with_noise(FLAT, distance=d).quality for d in (6, 12, 24))
    assert near < middle < far


def test_damage_is_placed_in_time_and_in_the_picture():
    noise = np.zeros((60, *SHAPE))
    noise[30:36, 90:115, 30:58] = NOISE[:6, :25, :28]
    report = with_noise(FLAT, noise)
    assert report.worst_block.region == Region(86, 29, 115, 59)
    assert 1.2 <= report.worst_block.time_s < 1.44
    assert [round(second.time_s) for second in report.timeline] == [0, 1, 2]
    assert [second.quality == 5 for second in report.timeline] == [True, False, True]


def test_shift_levels_depth_and_borders_are_undone():
    processed = np.roll(TEXTURED * 0.75 + 20, (3, -5), (0, 1))
    processed[:12] = 16
    correction = Correction(shift_x=-5, shift_y=3, gain=0.75, offset=20)
    report = measure([grey(TEXTURED)], [grey(processed, 10)], correction, Region(10, 0, 144, 176))
    assert report.quality == pytest.approx(5, abs=1e-3)


def test_the_valid_region_may_change_on_the_way():
    meter = Meter(QCIF)
    for number, noise in enumerate(NOISE):
        meter.add(grey(FLAT), grey(FLAT + noise), valid=Region(8 * (number // 5), 0, 144, 176))
    report = meter.finish()
    assert report.frames == 10
    assert report.quality == pytest.approx(with_noise(FLAT).quality, abs=0.15)


def test_a_jump_moves_the_clock_and_smears_nothing():
    meter = Meter(QCIF)
    for start, noise in (50, NOISE), (250, NOISE * 0):
        meter.seek(start)
        for frame in noise:
            meter.add(grey(FLAT), grey(FLAT + frame))
    timeline = [(second.time_s, second.quality) for second in meter.finish().timeline]
    assert timeline == [(2, with_noise(FLAT).quality), (10, 5)]


def test_memory_does_not_grow():
    meter, pair = Meter(QCIF), (grey(TEXTURED), grey(TEXTURED + NOISE[0]))
    meter.add(*pair)
    tracemalloc.start()
    try:
        held = []
        for _ in range(3):
            for _ in range(30):
                meter.add(*pair)
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[2] - held[1] < 25_000


def test_what_cannot_be_measured_is_named():
    with pytest.raises(SettingError, match="picture heights"):
        Meter(QCIF, float("nan"))
    with pytest.raises(InputError, match="no frames"):
        Meter(QCIF).finish()
    with pytest.raises(InputError, match="176x100"):
        Meter(QCIF).add(grey(FLAT), grey(FLAT[:100]))
    with pytest.raises(InputError, match="16x16"):
        Meter(QCIF).add(grey(FLAT), grey(FLAT), valid=Region(0, 0, 8, 8))


def test_an_ignored_rectangle_neither_adds_to_the_distortion_nor_dilutes_it():
    banner = NOISE.copy()
    banner[:, 80:] = 100
    pairs = [grey(FLAT)] * len(banner), [grey(FLAT + frame) for frame in banner]
    ignored, valid = [Region(80, 0, 144, 176)], Region(10, 10, 140, 170)

    report = measure(*pairs, Correction(), valid, ignored=ignored)

    assert report.distortion == pytest.approx(with_noise(FLAT).distortion, rel=0.1)
    assert report.uniform.distortion == pytest.approx(report.distortion, rel=0.05)
    assert report.worst_block.region.top < 80
    with pytest.raises(InputError, match="leave nothing"):
        measure(*pairs, Correction(), Region(80, 0, 144, 176), ignored=ignored)
