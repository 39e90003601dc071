"""What every profile promises."""

from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.errors import InputError, WireError
from rrvqm.geometry import Correction, Region
from rrvqm.model.kernels import chroma, comparison, estimation, luma
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS, SliceValues, pool
from rrvqm.model.profiles import packing
from rrvqm.picture import Picture
from tests.rrvqm.model import clips
from tests.support.video import pictures

WIDTH, HEIGHT = 352, 288
every_profile = pytest.mark.parametrize("profile", ["exact", "full", "compact"])


@pytest.fixture(scope="module")
def scene():
    return pictures(10, WIDTH, HEIGHT)


def damage_map(value):
    return np.frombuffer(value.damage, np.uint8).reshape(DAMAGE_ROWS, DAMAGE_COLUMNS)


@every_profile
@pytest.mark.parametrize("kind", clips.KINDS)
def test_identical_pictures_score_exactly_zero(profile, kind):
    clip = clips.random_clip(np.random.default_rng(0), kind, 10, 301, 75)
    found = clips.values(clips.make_codec(301, 75, profile=profile), clip, clip)
    quality = pool(found)
    assert (quality.vqm, quality.mos, quality.rating) == (0, 5, "excellent")
    assert {str(value) for value in quality.contributions.values()} == {"0.0"}
    assert {str(value) for value in quality.parameters.values()} == {"0.0"}
    assert not damage_map(found[0]).any()
    assert (quality.vqm_error is None) == (profile != "compact")


@every_profile
def test_depth_and_chroma_layout_do_not_change_the_payload(profile, scene):
    def deepened(plane, repeat):
        return plane.repeat(repeat, axis=0).repeat(repeat, axis=1).astype(np.uint16) << 2

    deep = [Picture(deepened(p.y, 1), deepened(p.cb, 2), deepened(p.cr, 2), 10) for p in scene]
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    assert list(clips.payloads(codec, deep)) == list(clips.payloads(codec, scene))


@every_profile
def test_a_correction_and_its_valid_region_undo_a_shift_and_levels(profile, scene):
    def moved(plane, step):
        return np.roll(plane, (-20 // step, 14 // step), axis=(0, 1))

    source = [Picture(p.y // 2 * 2, p.cb, p.cr) for p in scene]
    shifted = [Picture(moved(p.y // 2 + 30, 1), moved(p.cb, 2), moved(p.cr, 2)) for p in source]
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    correction, valid = Correction(14, -20, 0.5, 30), Region(20, 0, HEIGHT, WIDTH - 14)
    assert clips.score(codec, source, shifted, correction, valid).vqm < 1e-4
    assert clips.score(codec, source, shifted, correction).vqm > 0.05


@every_profile
@pytest.mark.parametrize("valid", [Region(0, 0, 19, 352), Region(200, 200, 100, 100)])
def test_no_valid_block_gives_no_values(profile, valid, scene):
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    assert clips.values(codec, scene, scene, valid=valid) == [None, None]


@every_profile
@pytest.mark.parametrize("paint", [{"y": 16}, {"cr": 240}])
def test_the_damage_map_shows_where(profile, paint, scene):
    damaged = [clips.painted(picture, (192, 44, 256, 110), **paint) for picture in scene]
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    cells = damage_map(clips.values(codec, scene, damaged)[1]).copy()
    assert cells[6:8, 2:5].min() > 10
    cells[5:9, 1:6] = 0
    assert not cells.any()


@every_profile
def test_values_are_small_and_survive_storage(profile, scene):
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    value = clips.values(codec, scene, [clips.coarsened(picture) for picture in scene])[0]
    stored = msgspec.msgpack.encode(value)
    assert msgspec.msgpack.decode(stored, type=SliceValues) == value
    assert len(stored) < 400


@every_profile
def test_threads_can_share_a_codec(profile, scene):
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    versions = [[clips.coarsened(picture, step) for picture in scene] for step in range(2, 14)]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(lambda clip: clips.values(codec, scene, clip), versions))
    assert together == [clips.values(codec, scene, clip) for clip in versions]


@every_profile
def test_a_payload_of_another_length_or_format_is_refused(profile, scene):
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    payload = next(clips.payloads(codec, scene))
    other = next(clips.payloads(clips.make_codec(WIDTH, HEIGHT, 30, profile), scene))
    for bad in b"", payload[:3], payload[:-1], payload + b"\0", payload * 2, other:
        with pytest.raises(WireError):
            codec.decode(0, bad)


@pytest.mark.parametrize("declares_size", [True, False])
def test_a_full_payload_cannot_decompress_to_more_than_a_slice(declares_size):
    bomb = zstandard.ZstdCompressor(write_content_size=declares_size).compress(bytes(50 << 20))
    with pytest.raises(WireError, match="must decompress to"):
        clips.make_codec(WIDTH, HEIGHT, profile="full").decode(0, bomb)


@given(st.sampled_from(["exact", "full", "compact"]), st.integers(0, 2**32 - 1))
def test_any_bytes_of_the_right_length_give_finite_values(profile, seed):
    rng = np.random.default_rng(seed)
    codec = clips.make_codec(100, 60, profile=profile)
    sample = next(clips.payloads(codec, clips.random_clip(rng, "flat", 5, 100, 60)))
    if profile == "full":
        noise = [zstandard.compress(rng.bytes(len(zstandard.decompress(sample)))) for _ in "ab"]
    else:
        noise = [rng.bytes(len(sample)) for _ in "ab"]
    quality = pool([codec.compare(*(codec.decode(0, payload) for payload in noise), None)] * 3)
    assert 0 <= quality.vqm <= 1.5
    assert np.isfinite([*quality.parameters.values(), quality.vqm_error or 0]).all()


def test_full_is_close_to_exact_and_under_two_percent_of_the_video():
    source = pictures(15, 720, 576)
    damaged = [clips.coarsened(picture) for picture in source]
    exact, full = (clips.make_codec(720, 576, profile=name) for name in ("exact", "full"))
    expected = clips.score(exact, source, damaged).vqm
    assert clips.score(full, source, damaged).vqm == pytest.approx(expected, abs=0.002)
    assert sum(map(len, clips.payloads(full, source))) < 0.02 * 15 * 720 * 576 * 2


def test_a_frame_too_small_is_named():
    with pytest.raises(InputError, match=r"16x120 .* 20x20"):
        clips.make_codec(16, 120)


def test_pictures_that_are_not_a_slice_are_refused(scene):
    with pytest.raises(ValueError, match="5 pictures of 352x288"):
        clips.make_codec(WIDTH, HEIGHT).extract(0, scene[:4], None)
    with pytest.raises(ValueError, match="5 pictures of 720x576"):
        clips.make_codec(720, 576).extract(0, scene[:5], None)


@every_profile
def test_features_of_another_format_are_refused(profile, scene):
    features = clips.features(clips.make_codec(WIDTH, HEIGHT, profile=profile), scene)[0]
    with pytest.raises(ValueError, match="same slice"):
        clips.make_codec(1280, 720, profile=profile).compare(features, features, None)


def test_nothing_is_compiled_after_warming_up():
    kernels = [
        luma.luma_codes,
        chroma.chroma_codes,
        comparison.compare_all,
        estimation.estimate_luma,
        estimation.estimate_spreads,
        estimation.estimate_extremes,
        packing._subtract_predictions,
        packing._add_predictions,
    ]
    codecs = [clips.make_codec(720, 480, 10, name) for name in ("exact", "full", "compact")]
    for codec in codecs:
        codec.warm_up(extract=True)
        codec.warm_up(extract=False)
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)

    rng = np.random.default_rng(0)
    clip = clips.random_clip(rng, "flat", 4, 720, 480, 10, True, (1, 2), padding=3)
    for codec in codecs:
        clips.score(codec, clip, clip, Correction(1, 1, 1, 0), Region(30, 30, 400, 600))
    assert [len(kernel.signatures) for kernel in kernels] == [1] * len(kernels)


@every_profile
def test_damage_inside_ignored_rectangles_leaves_no_trace(profile, scene):
    boxes = (40, 60, 90, 150), (250, 0, 288, 352)
    damaged = scene
    for box in boxes:
        damaged = [clips.painted(picture, box, y=235, cb=40, cr=220) for picture in damaged]
    codec = clips.make_codec(WIDTH, HEIGHT, profile=profile)
    pairs = list(zip(clips.features(codec, scene), clips.features(codec, damaged), strict=True))
    ignored = [Region(*box) for box in boxes]

    found = [codec.compare(*pair, None, ignored) for pair in pairs]

    assert set(pool(found).parameters.values()) == {0}
    assert not damage_map(found[0]).any()
    assert pool([codec.compare(*pair, None, ignored[:1]) for pair in pairs]).vqm > 0.3
    assert codec.compare(*pairs[0], None, [Region(0, 0, HEIGHT, WIDTH)]) is None
