import numpy as np
import pytest

from rrvqm.alignment.weaving import woven
from rrvqm.extraction.mapping import slots_of
from rrvqm.extraction.slicer import Slicer
from rrvqm.wire.messages import FrameMapping, Placement
from rrvqm.wire.payloads import CELLS
from tests.rrvqm.extraction.grey import grey
from tests.support.impairments import frames_of
from tests.support.signatures import signatures_of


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
