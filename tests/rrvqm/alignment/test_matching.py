import numpy as np
import pytest

from rrvqm.alignment.matching import match, shared_motion, tolerance, woven
from rrvqm.extraction.mapping import ONE_FRAME, slots_of
from rrvqm.extraction.slicer import Slicer
from rrvqm.wire.messages import FrameMapping, Placement
from rrvqm.wire.packing import CELLS
from tests.rrvqm.extraction.grey import grey
from tests.support.impairments import frames_of
from tests.support.signatures import ALL_CELLS, anchor_at, noisy, pair_of, scene, signatures_of

SOURCE = scene(200)


def anchors(*frames):
    return np.array([anchor_at(frame) for frame in frames])


def test_the_residual_is_the_noise_under_the_right_anchor_and_the_motion_beside_it():
    found = match(pair_of(SOURCE, noisy(SOURCE[50:80], 0.2)), anchors(49, 50, 51))

    assert found.picture.mean(axis=0) == pytest.approx([2.0, 0.2, 2.0], rel=0.1)
    assert (found.cost.argmin(axis=1) == 1).all()


def test_the_kernel_agrees_with_a_plain_version():
    shown = noisy(0.9 * SOURCE[50:60] + 7, 1.0)
    found = match(pair_of(SOURCE, shown), anchors(48))

    ours, theirs = (v - v.mean(axis=1, keepdims=True) for v in (shown, SOURCE[48:58]))
    gain = ((ours * theirs).sum(axis=1) / (theirs**2).sum(axis=1))[:, None]
    our_change, their_change = np.diff(ours, axis=0), gain[1:] * np.diff(theirs, axis=0)

    def rms(values):
        return np.sqrt((values**2).mean(axis=1))

    assert found.picture[:, 0] == pytest.approx(rms(ours - gain * theirs), rel=1e-3)
    assert found.change[1:, 0] == pytest.approx(rms(our_change - their_change), rel=1e-3)
    unrelated = np.hypot(rms(our_change), rms(their_change))
    assert found.unrelated_change[1:, 0] == pytest.approx(unrelated, rel=1e-3)
    assert found.contrast[:, 0] == pytest.approx(rms(ours), rel=1e-3)


@pytest.mark.parametrize(("gain", "matches"), [(0.65, True), (1.5, True), (0.4, False)])
def test_gain_and_offset_are_fitted_within_the_range_of_gains(gain, matches):
    found = match(pair_of(SOURCE, gain * SOURCE[50:60] - 10), anchors(50))

    assert (found.picture.max() < 0.01) == matches


def test_cells_under_a_border_do_not_count():
    shown, weights = SOURCE[50:60].copy(), ALL_CELLS.copy()
    shown[:, :24], weights[:24] = 16, 0

    assert match(pair_of(SOURCE, shown), anchors(50)).picture.min() > 20
    assert match(pair_of(SOURCE, shown, weights), anchors(50)).picture.max() < 0.01


def test_there_is_no_residual_where_the_source_is_not_at_hand():
    found = match(pair_of(SOURCE, SOURCE[:10]), anchors(-4, 195))

    assert np.isnan(found.picture).T.tolist() == [
        [n < 4 for n in range(10)],
        [n >= 5 for n in range(10)],
    ]


def test_chosen_rows_and_anchors_within_one_frame_give_the_same_figures():
    pair = pair_of(SOURCE, noisy(SOURCE[50:60]))
    whole = match(pair, anchors(50))
    part = match(
        pair, anchor_at(50) + np.array([-ONE_FRAME // 3, 0, ONE_FRAME // 3]), np.array([2, 7])
    )

    assert (part.picture == whole.picture[[2, 7]]).all()
    assert (part.change == whole.change[[2, 7]]).all()


def test_a_repeated_picture_is_held_only_if_the_source_moved():
    shown = SOURCE[[50, 51, 51, 51, 54]]
    still = SOURCE[[0] * 5]

    assert match(pair_of(SOURCE, shown), anchors(50)).held[:, 0].tolist() == [0, 0, 1, 1, 0]
    assert not match(pair_of(still, still), anchors(0)).held.any()


def test_the_same_scene_at_another_time_shares_little_motion():
    pair = pair_of(SOURCE, noisy(SOURCE[50:90]))

    assert shared_motion(pair, np.arange(50, 90))[1] > 0.99
    assert abs(shared_motion(pair, np.arange(150, 190))[1]) < 0.3


def test_a_path_with_no_noise_still_tolerates_the_rounding_of_thumbnails():
    assert 1 / 16 < tolerance(0.0) < tolerance(0.5)


@pytest.mark.parametrize("anchor", [0, 6, 15, 24 * 7 + 18])
@pytest.mark.parametrize(
    ("source_fps", "fps", "missing"),
    [(25, 50, ()), (25, 50, (17, 30, 31, 32)), (25, 60, ()), (30, 24, ())],
    ids=["double rate", "lost frames", "faster", "film"],
)
def test_woven_signatures_are_those_of_the_frames_that_the_slicer_weaves(
    source_fps, fps, missing, anchor
):
    levels = np.random.default_rng(0).permutation(60) * 4
    frames = frames_of([None if n in missing else grey(each) for n, each in enumerate(levels)], fps)
    signatures = signatures_of(np.outer([f.picture.y[0, 0] for f in frames], np.ones(CELLS)))
    signatures["time_s"] = [frame.time_s for frame in frames]
    mapping = FrameMapping(1, 0, anchor, (source_fps, 1), Placement(field=0, weave=True))
    slicer = Slicer(5)
    sliced = {
        5 * piece.index + place: picture.y.mean()
        for number, frame in enumerate(frames)
        for piece in slicer.push(number, frame.picture, frame, mapping)
        for place, picture in enumerate(piece.pictures)
    }

    result, own = woven(signatures, source_fps, anchor)
    slots = slots_of(signatures["time_s"], source_fps, anchor)
    # The first slot can lack a field, which is then extrapolated.
    both = [(slot, row) for slot, row in zip(slots, own, strict=True) if row and slot in sliced]
    assert len(both) > 30
    assert [result["thumbnail"][row, 0] for _, row in both] == [sliced[slot] for slot, _ in both]
