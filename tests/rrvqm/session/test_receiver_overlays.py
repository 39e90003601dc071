"""Stills and overlays, live."""

import numpy as np
import pytest
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.geometry import Region
from rrvqm.wire.messages import Batch, Pins
from rrvqm.wire.stills import Still
from tests.support.impairments import frames_of, levelled, shifted
from tests.support.overlays import YELLOW, fits, painted
from tests.support.simulation import Simulation

LOGO = Region(24, 250, 44, 286)


@pytest.fixture(scope="module")
def with_logo(coded):
    return [painted(picture, LOGO, YELLOW) for picture in coded]


def watch(original, shown, delay_s=1.0, profile="compact", **settings):
    frames = frames_of(original), frames_of(shown, start_s=delay_s)
    return Simulation(*frames, profile=profile, **settings)


def overlays(live):
    return [event for event in live.events if event.type == "overlay"]


def test_a_healthy_path_sends_the_first_stills_and_then_only_the_steady_ones(original, coded):
    live = watch(original, coded).run()
    assert live.events == []
    for agent in live.source, live.receiver:
        assert [still.frame for still in agent.stills] == [25, 75, 125, 275]


@pytest.mark.parametrize("delay_s", [1.0, 12.0])
def test_a_logo_is_named_in_the_source_s_pixels_within_15_s(original, with_logo, delay_s):
    shown = [levelled(shifted(picture, 6, -4), 0.9, 8) for picture in with_logo]
    (event,) = watch(original, shown, delay_s).run(delay_s + 15).events
    assert event.type == "overlay"
    assert fits(event.region, LOGO, 10)


def test_an_overlay_is_timed_from_earlier_stills_when_it_appears(original, coded, with_logo):
    (event,) = overlays(watch(original, coded[:215] + with_logo[215:], profile="full").run())
    assert event.start == pytest.approx(1 + 215 / 25, abs=3)


def test_its_end_is_dated_from_the_first_still_without_it(original, coded, with_logo):
    (event,) = overlays(watch(original, with_logo[:260] + coded[260:]).run())
    assert event.end == pytest.approx(1 + 260 / 25, abs=2)


@pytest.mark.parametrize("restart_s", [5.0, 12.0])
def test_a_restored_session_has_the_same_one_event(original, with_logo, restart_s):
    live = watch(original, with_logo).run(restart_s)
    live.reconnect()
    (event,) = live.run().events
    assert (event.start, event.end) == (pytest.approx(2, abs=0.5), pytest.approx(21, abs=0.5))
    assert b"JFIF" not in live.session.snapshot()


def test_pinning_the_rectangle_ends_the_event_and_raises_no_other(original, with_logo):
    live = watch(original, with_logo).run(10)
    live.session.pins = Pins(ignore=(live.events[0].region,))
    (event,) = live.run().events
    assert event.end == pytest.approx(10, abs=0.5)


def test_a_receiver_with_stills_off_is_asked_for_none(original, with_logo):
    live = watch(original[:250], with_logo[:250], stills=("keep", "off")).run()
    assert (live.events, live.receiver.stills, len(live.source.stills)) == ([], [], 1)


def test_missing_and_bad_stills_of_the_source_do_no_harm(original, with_logo):
    live = watch(original, with_logo, stills=("off", "keep")).run(10)
    good = live.receiver.stills[0]
    bad = Still(b"junk", 25), replace(good, frame=75, data=good.data[:30] + good.data[-2:])
    live.session.add_source_stills(live.session.source_run, bad)
    assert live.run().events == []
    assert live.scores[-1].coverage == 1
    assert len(live.receiver.stills) == 4


def test_a_bad_still_of_the_receiver_is_refused(original, coded):
    with pytest.raises(WireError, match="not a whole JPEG"):
        watch(original, coded).session.feed(Batch(1, 0.0, stills=(Still(b"junk"),)))


def test_a_local_difference_during_packet_loss_is_not_called_an_overlay(original, with_logo):
    live = watch(original, with_logo)
    live.receiver.corrupt_packets = {f.seen_s: n for n, f in enumerate(live.receiver.frames)}
    assert overlays(live.run()) == []


@pytest.mark.parametrize("budget_bps", [128_000, 500_000])
@pytest.mark.parametrize("fps", [25, 30, 50, 60])
def test_compact_keeps_to_its_budget_over_any_8_s_while_stills_are_wanted(
    original, with_logo, fps, budget_bps
):
    sent, shown = (clip + clip[-2::-1] for clip in (original, with_logo))
    frames = frames_of(sent[: 12 * fps], fps), frames_of(shown[: 12 * fps], fps, start_s=1.0)
    # An agent sends most when it is never asked for fewer batches.
    live = Simulation(*frames, profile="compact", budget_bps=budget_bps, is_paced=False).run()

    assert len(overlays(live)) == 1
    for agent in live.source, live.receiver:
        # The last batch also has the slices of the frames that were being held.
        most_bps = np.convolve(agent.batch_bytes[:-1], np.ones(40)).max()
        assert 0.8 * budget_bps < most_bps <= budget_bps
