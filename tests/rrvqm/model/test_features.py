"""The kernels, held to the plain version."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrvqm.geometry import Correction, Region
from rrvqm.model import plain
from rrvqm.model.features import sampled_luma
from rrvqm.model.kernels.filters import MAX_WORD_DEPTH
from rrvqm.model.profiles.dense import STEPS
from rrvqm.picture import Picture
from tests.rrvqm.model import clips

EXACT = STEPS["exact"]

seeds = st.integers(0, 2**32 - 1)
sizes = st.tuples(st.integers(20, 70) | st.integers(250, 560), st.integers(20, 45))
rates = st.sampled_from([Fraction(5), Fraction(10), Fraction(25), Fraction(30000, 1001)])
styles = st.fixed_dictionaries(
    {
        "depth": st.sampled_from([8, 10, 12, 16]),
        "full_range": st.booleans(),
        "subsampling": st.sampled_from(clips.SUBSAMPLINGS),
        "padding": st.sampled_from([0, 1, 13, 64]),
    }
)
corrections = st.just(Correction()) | st.builds(
    Correction, st.integers(-20, 20), st.integers(-20, 20), st.floats(0.6, 1.6), st.floats(-80, 80)
)


def assert_matches_plain(codec, clip, correction):
    """Every block of every feature is within rounding of the plain version."""
    expected = plain.features(clip, codec.spec.format.fps, correction)
    rows, columns = codec.region.height // 8, codec.region.width // 8
    decoded = clips.features(codec, clip, correction)
    codes = np.array([features.codes[:, : rows * columns] for features in decoded])

    assert 12 * np.exp(codes[:, 0] * EXACT.si) == pytest.approx(expected.si.clip(8), rel=5e-4)
    quarters = codes[:, 2:6].reshape(-1, 2, 2, rows, columns).transpose(0, 3, 1, 4, 2)
    ct_ati = 9 * np.exp(quarters.reshape(len(codes), -1) * EXACT.ct_ati)
    np.testing.assert_allclose(ct_ati, expected.ct_ati, rtol=3e-3)
    for first_row, means in (6, expected.cb), (7, expected.cr):
        found = 128 + codes[:, first_row::2].reshape(means.shape) * EXACT.chroma
        np.testing.assert_allclose(found, means, atol=0.004)

    # A pixel within float32's rounding of a threshold may fall on its other side.
    hv_errors = abs(codes[:, 1] * EXACT.hv - np.log(expected.hv))
    assert np.count_nonzero(hv_errors > 2e-4) <= 1
    assert hv_errors.max() < 0.1


@settings(max_examples=120)
@given(seeds, st.sampled_from(clips.KINDS), sizes, rates, styles, corrections)
def test_features_match_the_plain_version(seed, kind, size, fps, style, correction):
    codec = clips.make_codec(*size, fps)
    rng = np.random.default_rng(seed)
    clip = clips.random_clip(rng, kind, 2 * codec.slice_frames, *size, **style)
    assert_matches_plain(codec, clip, correction)


@given(seeds, st.tuples(*[st.sampled_from(clips.KINDS)] * 2), sizes, rates, styles, corrections)
def test_scores_match_the_plain_version(seed, kinds, size, fps, style, correction):
    codec = clips.make_codec(*size, fps)
    rng = np.random.default_rng(seed)
    count = 3 * codec.slice_frames + 1
    reference = clips.random_clip(rng, kinds[0], count, *size)
    processed = clips.random_clip(rng, kinds[1], count, *size, **style)
    expected = plain.parameters(
        plain.features(reference, fps), plain.features(processed, fps, correction)
    )
    quality = clips.score(codec, reference, processed, correction)
    assert quality.parameters == pytest.approx(expected, rel=2e-3, abs=5e-3)
    assert quality.vqm == pytest.approx(plain.vqm(expected), abs=5e-4)


def test_the_longest_slice_keeps_its_precision():
    clip = clips.random_clip(np.random.default_rng(1), "texture", 96, 40, 30, depth=16)
    assert_matches_plain(clips.make_codec(40, 30, 240), clip, Correction())


@pytest.mark.parametrize("depth", [MAX_WORD_DEPTH, MAX_WORD_DEPTH + 1])
def test_the_brightest_and_most_changing_samples_do_not_overflow(depth):
    """Sums of 13 rows, and of squares, are at their largest in stripes of full-scale white."""
    white = np.zeros((40, 300), np.uint16)
    white[:, np.arange(300) % 40 < 21] = (1 << depth) - 1
    planes = white, white[:, ::-1].copy()
    clip = [Picture(planes[n % 2], white, white, depth) for n in range(10)]
    assert_matches_plain(clips.make_codec(300, 40), clip, Correction())


def test_the_format_may_change_inside_a_slice():
    rng = np.random.default_rng(2)
    clip = [
        *clips.random_clip(rng, "noise", 3, 50, 36),
        *clips.random_clip(rng, "noise", 2, 50, 36, depth=12, subsampling=(1, 1)),
        *clips.random_clip(rng, "noise", 5, 50, 36, depth=10, subsampling=(1, 2)),
    ]
    assert_matches_plain(clips.make_codec(50, 36), clip, Correction(3, -1, 1.1, 4))


def test_the_range_may_change_inside_a_slice():
    rng = np.random.default_rng(3)
    reference = clips.random_clip(rng, "texture", 10, 80, 60)
    processed = [replace(picture, full_range=n > 2) for n, picture in enumerate(reference)]
    expected = plain.parameters(*(plain.features(c, Fraction(25)) for c in (reference, processed)))
    quality = clips.score(clips.make_codec(80, 60), reference, processed)
    assert quality.vqm == pytest.approx(plain.vqm(expected), abs=2e-4)


@pytest.mark.parametrize("view", [np.flipud, np.fliplr, np.transpose])
def test_any_view_of_an_array_is_read_rightly(view):
    clip = clips.random_clip(np.random.default_rng(4), "noise", 5, 48, 48)
    views = [Picture(view(p.y), view(p.cb), view(p.cr)) for p in clip]
    assert_matches_plain(clips.make_codec(48, 48), views, Correction())


@given(seeds, sizes, styles, corrections)
def test_sampled_blocks_have_the_codes_that_they_have_in_the_whole(seed, size, style, correction):
    codec = clips.make_codec(*size)
    rng = np.random.default_rng(seed)
    previous, *clip = clips.random_clip(rng, "texture", 6, *size, **style)
    whole = codec.decode(1, codec.extract(1, clip, previous, correction)).codes
    blocks = rng.integers(0, codec.region.height * codec.region.width // 64, rng.integers(1, 40))
    sampled = sampled_luma(codec.region, blocks, EXACT, clip, previous, correction)
    np.testing.assert_array_equal(sampled, whole[:6, blocks])


def test_a_valid_region_scores_as_the_blocks_inside_it_alone():
    rng = np.random.default_rng(5)
    pair = [clips.random_clip(rng, kind, 10, 160, 100) for kind in ("texture", "extreme")]
    inside = Region(top=22, left=31, bottom=78, right=135)
    expected = plain.parameters(*(plain.features(c, Fraction(25), region=inside) for c in pair))
    quality = clips.score(clips.make_codec(160, 100), *pair, valid=Region(9, 25, 84, 148))
    assert quality.parameters == pytest.approx(expected, rel=1e-3, abs=1e-3)
