"""The cause of a score, from scripted slices and counts of corrupt packets."""

import msgspec
import pytest

from rrvqm.model.values import SliceValues
from rrvqm.session.cause import LossTracker
from rrvqm.session.scorer import ScoredSlice, Scorer
from tests.rrvqm.session.slices import CALIBRATION, SPEC


def values(si_loss=0.0, hv_loss=0.0, hv_gain=0.0, ct_ati_gain=0.0, chroma_spread=0.0):
    return SliceValues(si_loss, hv_loss, hv_gain, 0, ct_ati_gain, (chroma_spread,) * 5, (0,) * 5)


PICTURES = {
    ".": values(-0.08, -0.3, 0.2, 0.01),  # clean
    "s": values(-0.45, -0.8, 0.95, 0.07),  # starved
    "b": values(-0.55, -0.9, 1.1, 2.0),  # broken up
    "h": values(-0.5, -0.85, 0.8, 0.0),  # held
    "m": values(-0.5, -0.85, 0.8, 0.35),  # left smeared
    "B": values(-0.9, -0.98, 1.6, 9.0),  # broken up beyond recognition
}


def causes(pictures, corrupt):
    """Each character is a second. Returns "L" for each score put down to loss, and "-" otherwise.

    As from an agent, the counts come once a second, and a second ahead of their slices.
    """
    tracker, found, count = LossTracker(), "", 0
    scorer = Scorer(8.0, loss=tracker)
    tracker.observe(0, 0.0)
    for second in range(len(pictures) + 1):
        count += int(corrupt[second : second + 1].strip() or 0)
        tracker.observe(count, second + 1.0)
        for index in range(5 * second - 5, 5 * second) if second else ():
            time_s = (index + 1) / 5
            piece = ScoredSlice(index, time_s, time_s, PICTURES[pictures[second - 1]])
            if score := scorer.add(piece, SPEC, "run", lambda: CALIBRATION):
                found += "L" if score.cause == "packet loss" else "-"
    return " " + found


SCRIPTS = {
    "a burst, for as long as it is in the window": (
        "....bb..........",
        "    3           ",
        " ---LLLLLLLLL---",
    ),
    "a smear that lasts until a distant key frame": (
        "...bmmmmmm.........",
        "   1               ",
        " --LLLLLLLLLLLLLL--",
    ),
    "loss from the start": ("bbbbbbbbbbbb", "999999999999", " LLLLLLLLLLL"),
    "frames that are lost whole": ("....hb....", "    1     ", " ----LLLLL"),
    "damage that heals without breaking up": ("....hh....", "    1     ", " -----LLLL"),
    "loss that changes nothing": ("..........", "1111111111", " ---------"),
    "a starved encoder with stray packets": ("ssssssssss", "1  1   1  ", " ---------"),
    "a stray packet as starving begins": ("....ssssssss", "    1       ", " -----------"),
    "harmless loss as starving begins": ("....ssssssss", "111111111111", " -----------"),
    "starving after a burst": (
        "..b.sssssssssss",
        "  2            ",
        " -LLL----------",
    ),
    "a burst as starving begins": (
        "..bssssssssssss",
        "  2            ",
        " -LLLLLL-------",
    ),
    "a slight burst in a starved picture": ("ssssssssbsssss", "        1     ", " -------------"),
    "heavy loss in a starved picture": ("ssssBBBBBB", "    999999", " ---LLLLLL"),
    "break-up without corrupt packets": ("....bbbb", "        ", " -------"),
}


@pytest.mark.parametrize(("pictures", "corrupt", "expected"), SCRIPTS.values(), ids=SCRIPTS)
def test_packet_loss_is_named_only_when_it_explains_the_score(pictures, corrupt, expected):
    assert causes(pictures, corrupt) == expected


@pytest.mark.parametrize(
    ("picture", "words"),
    [
        (PICTURES["."], ""),
        (values(-0.5, -0.8, 0.3), "blur"),
        (PICTURES["s"], "blur and blocking"),
        (values(hv_gain=0.8, ct_ati_gain=8.0), "noise and blocking"),
        (values(chroma_spread=20.0), "colour errors"),
    ],
)
def test_other_causes_are_the_models_largest_terms(picture, words):
    scorer = Scorer(8.0)
    pieces = [ScoredSlice(index, index / 5, index / 5, picture) for index in range(10)]
    *_, score = [scorer.add(piece, SPEC, "run", lambda: CALIBRATION) for piece in pieces]
    assert score.cause == words


def test_the_corrupt_packets_of_joining_a_stream_are_not_loss():
    tracker = LossTracker()
    for count, seen_s in (2, 100.0), (5, 100.2), (5, 101.2):
        tracker.observe(count, seen_s)
    assert not tracker.has_loss_at(100.1)


def test_loss_is_found_after_the_clock_is_set_back():
    tracker = LossTracker()
    for count, seen_s in (0, 900.0), (1, 901.0), (1, 50.0), (1, 51.0), (2, 52.0):
        tracker.observe(count, seen_s)
    assert [tracker.has_loss_at(time_s) for time_s in (50.0, 51.5, 900.5)] == [False, True, False]


def test_the_state_stays_small_while_nothing_is_scored():
    tracker = LossTracker()
    for second in range(3000):
        tracker.observe(second // 3, float(second))
    assert len(msgspec.msgpack.encode(tracker)) < 1500
