"""Frame `n` is a flat picture of level `n`, and the source has five frames to a slice."""

from fractions import Fraction

import pytest
from msgspec.structs import replace

from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.slicer import Slicer
from rrvqm.geometry import Correction
from rrvqm.picture import Frame
from rrvqm.wire.messages import FrameMapping, Placement, Slice
from tests.rrvqm.extraction.grey import grey, levels

MAPPING = FrameMapping(1, 0, HALF_FRAME, (25, 1))


def push(slicer, numbers, mapping=MAPPING, *, fps=25, break_at=None):
    slices = []
    for number in numbers:
        frame = Frame(grey(number), number / fps, Fraction(fps), after_break=number == break_at)
        slices += slicer.push(number, frame.picture, frame, mapping)
    return slices


def indexes(slices):
    return [piece.index for piece in slices]


def test_each_slice_but_the_first_comes_with_the_picture_before_it():
    first, second = push(Slicer(5), range(12))
    assert (first.index, levels(first), first.frames) == (0, [0, 1, 2, 3, 4], (0, 4))
    assert (second.index, levels(second), second.frames) == (1, [5, 6, 7, 8, 9], (4, 9))
    assert first.previous is None and second.previous is first.pictures[-1]


@pytest.mark.parametrize(
    ("first_slot", "index", "first_frame"), [(-7, 0, 7), (3, 1, 2), (4, 1, 1), (5, 2, 5)]
)
def test_slices_start_on_the_sources_grid(first_slot, index, first_frame):
    mapping = replace(MAPPING, anchor=HALF_FRAME + first_slot * ONE_FRAME)
    piece = push(Slicer(5), range(15), mapping)[0]
    assert (piece.index, levels(piece)) == (index, list(range(first_frame, first_frame + 5)))


def test_the_first_of_the_frames_in_one_slot_is_used():
    (piece,) = push(Slicer(5), range(10), replace(MAPPING, anchor=0), fps=50)
    assert levels(piece) == [0, 2, 4, 6, 8]


def test_missing_frames_repeat_the_picture_before_them():
    slices = push(Slicer(5), [0, 1, 2, 11, 12, 13, 14])
    assert [levels(piece) for piece in slices] == [[0, 1, 2, 2, 2], [2] * 5, [2, 11, 12, 13, 14]]


@pytest.mark.parametrize(("resumes", "expected"), [(124, list(range(28))), (126, [26, 27])])
def test_a_picture_is_repeated_for_five_seconds_at_most(resumes, expected):
    assert indexes(push(Slicer(5), [0, *range(resumes, 140)])) == expected


def test_no_slice_spans_a_break():
    assert indexes(push(Slicer(5), range(20), break_at=7)) == [0, 2, 3]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"anchor": HALF_FRAME + ONE_FRAME}, [2, 3]),
        ({"placement": Placement(1, 0)}, [2, 3]),
        ({"id": 2, "anchor": HALF_FRAME + 2, "gain": 0.9}, [1, 2, 3]),
    ],
)
def test_a_new_mapping_abandons_a_slice_only_if_it_moves_the_pictures(change, expected):
    slicer, changed = Slicer(5), replace(MAPPING, **change)
    push(slicer, range(7))
    slices = push(slicer, range(7, 20), changed)
    assert indexes(slices) == expected
    assert {piece.mapping for piece in slices} == {changed}


def test_finishing_shows_the_last_picture_for_its_whole_duration():
    slicer = Slicer(5)
    assert push(slicer, range(2), fps=10) == []
    assert [levels(piece) for piece in slicer.finish(0.2)] == [[0, 0, 0, 1, 1]]
    assert slicer.first_needed is None


def test_the_first_frame_needed_is_the_one_before_the_slice_in_progress():
    slicer = Slicer(5)
    push(slicer, range(13))
    assert slicer.first_needed == 9


def test_only_a_destinations_slice_says_how_it_was_made():
    mapping = replace(MAPPING, placement=Placement(3, -2), gain=0.9, offset=4.0)
    (received,) = push(Slicer(5), range(5), mapping)
    (sent,) = push(Slicer(5), range(5), replace(MAPPING, id=0))
    assert received.correction == Correction(3, -2, 0.9, 4.0)
    assert received.to_slice(b"data") == Slice(0, b"data", mapping, (0, 4))
    assert sent.to_slice(b"data") == Slice(0, b"data")
