"""A session on the scripted clock, through chains that change the geometry or the scan."""

from functools import cache

import numpy as np
import pytest

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.geometry import Geometry, Region
from rrvqm.wire.messages import Pins
from tests.support.chain_trials import DELAY_S, MAX_EDGE_PIXELS, edge_error, judge, play
from tests.support.chains import FILM, NTSC, Chain, Framing, Scan, filtered, random_chain
from tests.support.impairments import frames_of
from tests.support.simulation import Simulation
from tests.support.video import pictures

SIZE = 320, 180
WHOLE = Region(0, 0, 180, 320)
FULL_FRAME, LETTERBOX = Framing.resized(SIZE), Framing(WHOLE, Region(24, 0, 156, 320), SIZE)
SWITCHES_S = 5, 11
"""By the receiver's timestamps, when it turns to letterbox, and when it turns back."""


@cache
def footage(fps=25, seconds=6):
    return pictures(round(seconds * fps), *SIZE, fps=fps, seed=2)


@pytest.fixture(scope="module")
def plain():
    return Chain(footage(25, 17), FULL_FRAME)


@pytest.fixture(scope="module")
def boxed():
    return Chain(footage(25, 8), LETTERBOX)


@pytest.fixture(scope="module")
def switching(plain):
    """The receiver's frames of `plain`, with a letterbox between the two switches."""
    shown, (first, end) = plain.uncoded, (25 * time_s for time_s in SWITCHES_S)
    shown = shown[:first] + LETTERBOX.apply(shown[first:end]) + shown[end:]
    return plain.received_frames(DELAY_S, plain.encode(shown))


def watching(chain, pictures=None, **settings):
    return Simulation(chain.source_frames(), chain.received_frames(DELAY_S, pictures), **settings)


def assert_right(chain, live):
    trial = judge(chain, live)
    assert (trial.faults, trial.confident_faults) == ((), ())
    assert trial.first_score_s < 10


@pytest.mark.parametrize("seed", range(8))
def test_a_random_chain_gets_its_true_delay_geometry_and_score(seed):
    chain = random_chain(footage, np.random.default_rng([12, seed]))
    assert_right(chain, play(chain))


@pytest.mark.parametrize(
    ("scan", "size"),
    [
        (Scan(25, 50, source_interlaced=True), (400, 224)),
        (Scan(NTSC, 2 * NTSC, source_interlaced=True, bottom_first=True), SIZE),
        (Scan(50, 25, interlaced=True), SIZE),
        (Scan(25, 25, source_interlaced=True), (256, 144)),
        (Scan(FILM, NTSC, interlaced=True), SIZE),
        (Scan(NTSC, FILM, source_interlaced=True, film=True), SIZE),
    ],
    ids=str,
)
def test_a_change_of_scan_ends_with_a_certain_lock(scan, size):
    chain = Chain(footage(scan.footage_fps), Framing.resized(SIZE, size), scan, skipped=10)
    live = play(chain)

    assert_right(chain, live)
    assert not live.scores[-1].calibration.uncertain
    assert live.scores[-1].calibration.scan


def test_film_that_is_sped_up_keeps_its_coverage():
    chain = Chain(footage(FILM, 10), FULL_FRAME, Scan(FILM, 25, sped_up=True))
    live = play(chain)

    assert_right(chain, live)
    assert live.scores[-1].coverage >= 0.9
    assert live.scores[-1].calibration.scan == "sped up by 4.3%"


def assert_followed_both_switches(plain, live):
    assert [(event.type, event.detail) for event in live.events] == [
        ("geometry_changed", 'from "fills the frame" to "letterboxed"'),
        ("geometry_changed", 'from "letterboxed" to "fills the frame"'),
    ]
    start_s = plain.received_frames(DELAY_S)[0].seen_s
    for event, switch_s in zip(live.events, SWITCHES_S, strict=True):
        assert -0.5 < event.start - start_s - switch_s < 10
    assert live.scores[-1].calibration.geometry == plain.geometry
    assert "letterboxed" in {score.calibration.framing for score in live.scores}
    # Under the wrong one of the two geometries, the score is near 1.
    healthy = plain.true_vqm((25, 225))
    assert max(score.vqm for score in live.scores) < healthy + 0.15


@pytest.mark.parametrize("reconnects_s", [(), (6.6, 9, 13.2)], ids=["unbroken", "restored"])
def test_a_switch_to_letterbox_and_back_is_reported_once_each_way(plain, switching, reconnects_s):
    live = Simulation(plain.source_frames(), switching)
    for time_s in reconnects_s:
        live.run(time_s).reconnect()
    assert_followed_both_switches(plain, live.run())


def test_a_restart_of_the_source_between_two_switches_adds_no_event_and_hides_none(
    plain, switching
):
    live = Simulation(plain.source_frames(), switching).run(8)
    live.restart_source(frames_of(plain.source[205:], start_s=205 / 25))

    assert_followed_both_switches(plain, live.run())
    assert {score.source_run for score in live.scores} == {"source0", "source1"}


def test_a_pinned_geometry_is_used_as_it_is_given(boxed):
    live = play(boxed, pins=Pins(geometry=boxed.geometry))

    assert_right(boxed, live)
    for score in live.scores:
        assert score.calibration.geometry == boxed.geometry
        assert score.calibration.pinned == ("geometry",)


@pytest.mark.parametrize("is_removed", [False, True], ids=["corrected", "removed"])
def test_a_wrong_pin_holds_until_it_is_changed_in_mid_stream(is_removed):
    chain, wrong = Chain(footage(25, 11), LETTERBOX), Geometry(26.0, 0.0, 158.0, 320.0)
    live = watching(chain, pins=Pins(geometry=wrong)).run(5.6)
    before = list(live.scores)
    live.session.pins = Pins() if is_removed else Pins(geometry=chain.geometry)
    last = live.run().scores[-1]

    assert {score.calibration.geometry for score in before} == {wrong}
    assert edge_error(chain, last) < MAX_EDGE_PIXELS
    truth = chain.true_vqm(last.source_frames, last.calibration.valid_region)
    assert last.vqm == pytest.approx(truth, abs=0.03)
    assert last.vqm < before[-1].vqm - 0.1
    assert live.events == []


def test_a_turned_picture_gets_no_score_and_a_diagnosis():
    chain = Chain(footage(25, 8), FULL_FRAME)
    live = watching(chain, chain.encode(filtered(chain.uncoded, "rotate=3*PI/180"))).run()

    assert live.scores == []
    assert "take the video from before" in live.session.diagnosis


def test_a_mirrored_picture_gets_no_score():
    chain = Chain(footage(), FULL_FRAME)
    assert watching(chain, chain.encode(filtered(chain.uncoded, "hflip"))).run().scores == []


@pytest.mark.parametrize("fault", ["starvation", "freeze"])
def test_damage_in_a_letterbox_scores_high_and_moves_no_geometry(boxed, fault):
    received, first, end = boxed.received, 75, 150
    if fault == "freeze":
        damaged = [received[first - 1]] * (end - first)
    else:
        damaged = boxed.encode(boxed.uncoded[first:end], crf=48)
    live = watching(boxed, received[:first] + damaged + received[end:]).run()

    last = live.scores[-1]
    assert last.vqm > boxed.true_vqm(last.source_frames) + 0.2
    assert max(edge_error(boxed, score) for score in live.scores) < MAX_EDGE_PIXELS
    assert live.event_types == ["freeze"] * (fault == "freeze")


def test_an_untouched_path_is_never_resampled(monkeypatch):
    chain, measured, extract = Chain(footage(), FULL_FRAME), [], SliceFrames.extract

    def noting(frames, codec):
        measured.extend(frames.pictures)
        return extract(frames, codec)

    monkeypatch.setattr(SliceFrames, "extract", noting)
    live = play(chain)

    assert {id(p) for p in measured} <= {id(p) for p in chain.source + chain.received}
    assert {id(p) for p in measured} & {id(p) for p in chain.received}
    assert live.scores[-1].calibration.geometry == chain.geometry
