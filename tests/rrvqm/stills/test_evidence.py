from types import SimpleNamespace

import pytest

from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.geometry import VideoFormat
from rrvqm.stills.evidence import EvidencePairing
from rrvqm.wire.messages import Slice
from rrvqm.wire.stills import Still, StillRequest

DELAY_S = 3.0


@pytest.fixture
def pairing():
    """It has scored 30 s, with damage from second 14 to 20 that is worst in second 17."""
    pairing = EvidencePairing(VideoFormat(320, 180, (25, 1)))
    for index in range(150):
        time_s = index / 5
        damage = 200 if int(time_s) == 17 else 100 if 14 <= time_s < 20 else 5
        piece = Slice(index, b"", frames=(1000 + 5 * index, 1005 + 5 * index))
        checked = CheckedSlice(piece, time_s, time_s + DELAY_S, None, DELAY_S)
        pairing.frames.add(checked, bytes([damage]))
    return pairing


def test_the_frames_are_the_last_before_the_worst_during_and_the_first_after(pairing):
    frames = pairing.frames
    chosen = frames.before(10, 18, 30), frames.worst(10, None, 30), frames.after(24, 30)
    assert [one.frame / 25 for one in chosen] == [9, 17, 25]
    assert frames.before(-5, 18, 30).frame == 25
    assert frames.before(10, 18, 96) is frames.worst(40, None, 45) is frames.after(40, 45) is None


def test_a_receiver_without_a_lock_is_paired_with_the_frame_at_its_old_delay(pairing):
    reference = SimpleNamespace(track=SimpleNamespace(end=1000), fps=25.0)
    pairing.want("wrong", pairing.frames.expected(reference, DELAY_S, 40), 40, aligned=False)
    assert pairing.take_requests(40) == (StillRequest((), large=True, latest=True), (875,))
    pairing.add_source([Still(b"sent", 875)])
    pairing.add_received([Still(b"other")])
    (pair,) = pairing.take_pairs(41)
    assert (pair.aligned, pair.source, pair.received) == (False, b"sent", b"other")


def test_each_end_is_asked_again_until_its_still_of_that_very_frame_comes(pairing):
    pairing.want("during", pairing.frames.get(425), 30)
    assert pairing.take_requests(30) == (StillRequest((425,), large=True), (425,))
    pairing.add_received([Still(b"shown", 425, 1425), Still(b"later", 475, 1475)])
    pairing.add_source([Still(b"later", 475)])
    assert (pairing.take_pairs(31), pairing.take_requests(31)) == ([], (None, ()))
    assert pairing.take_requests(32) == (None, (425,))
    pairing.add_source([Still(b"sent", 425)])
    (pair,) = pairing.take_pairs(33)
    assert (pair.source, pair.received, pair.frame.damage) == (b"sent", b"shown", bytes([200]))
    assert not pairing.is_waiting


@pytest.mark.parametrize(("answer", "at_s"), [([Still(b"recut", 425, 1430)], 31), ([], 60)])
def test_a_frame_that_was_cut_again_or_never_comes_is_given_up_for_another(pairing, answer, at_s):
    pairing.want("during", pairing.frames.get(425), 30)
    pairing.add_source([Still(b"sent", 425)])
    pairing.add_received(answer)
    assert (pairing.take_pairs(at_s), pairing.is_waiting) == ([], False)
    assert pairing.frames.worst(10, None, at_s).frame == 375
