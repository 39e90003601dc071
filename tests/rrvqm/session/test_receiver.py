"""Outages and restarts, and what a session refuses."""

import pytest
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.session.receiver import ReceiverSession, SessionSettings
from rrvqm.wire.messages import MAX_UNACKED, Batch, Pins
from tests.support.impairments import frames_of, scaled
from tests.support.simulation import Simulation


def start(original, shown, delay_s=1.0):
    return Simulation(frames_of(original), frames_of(shown, start_s=delay_s))


def summary(live):
    return [(s.source_frames, round(s.time, 2), round(s.vqm, 3), s.coverage) for s in live.scores]


@pytest.fixture(scope="module")
def eventful(coded):
    """With a freeze and a skip."""
    return coded[:200] + [coded[199]] * 20 + coded[220:350] + coded[354:]


def test_a_new_server_at_every_batch_changes_nothing(original, eventful):
    undisturbed, live = start(original, eventful).run(), start(original, eventful).run(4)
    while not live.session.finished:
        live.reconnect()
        live.run(live.now_s + 0.2)

    assert summary(live) == summary(undisturbed)
    assert live.events == undisturbed.events != []


@pytest.fixture(scope="module")
def without_outage(original, coded):
    return summary(start(original * 2, coded * 2).run())


@pytest.mark.parametrize("away", ["receiver", "source"])
@pytest.mark.parametrize("outage_s", [3, 30])
def test_an_outage_costs_no_score(original, coded, without_outage, away, outage_s):
    live = start(original * 2, coded * 2).run(6)
    setattr(live, f"{away}_is_away", True)
    live.run(6 + outage_s)
    live.source_is_away = False
    live.reconnect()
    live.run()

    assert summary(live) == without_outage
    assert live.events == []


def test_slices_cut_wrongly_during_an_outage_are_not_scored(original, coded):
    clean = start(original, coded).run()
    live = start(original, coded[:200] + coded[203:]).run(6)
    live.receiver_is_away = True
    live.run(13)
    live.reconnect()
    live.run()

    assert live.event_types == ["delay_changed"]
    assert min(score.coverage for score in live.scores) < 0.7
    assert max(s.vqm for s in live.scores) < max(s.vqm for s in clean.scores) + 0.02


def test_an_outage_beyond_the_buffer_is_a_recorded_gap(original, coded):
    live = start(original * 5, coded * 5).run(6)
    live.receiver_is_away = True
    live.run(86)
    live.reconnect()
    live.run()

    (gap,) = live.events
    assert (gap.type, gap.start, gap.end) == (
        "data_gap",
        pytest.approx(6),
        pytest.approx(26, abs=0.3),
    )
    assert not [score for score in live.scores if 6 < score.time < 26]
    assert len([score for score in live.scores if score.time > 30]) == 71


@pytest.mark.parametrize("size", [(320, 180), (240, 136)])
def test_a_restarted_source_is_followed_once_the_old_run_is_used_up(original, coded, size):
    live = start(original, coded, delay_s=4).run(8)
    live.restart_source(frames_of([scaled(p, *size) for p in original[228:]], start_s=228 / 25))
    live.run()

    old, new = ([s for s in live.scores if s.source_run == run] for run in ("source0", "source1"))
    assert old[-1].source_frames[1] == 200
    assert new[0].time < 228 / 25 + 4 + 4
    assert new[-1].calibration.delay_s == pytest.approx(4)
    assert live.events == []


def test_a_restarted_receiver_locks_again_and_its_scores_keep_rising(original, coded):
    live = start(original, coded).run(8)
    live.restart_receiver(frames_of(coded[228:], start_s=228 / 25 + 1))
    live.run()

    times = [score.time for score in live.scores]
    assert times == sorted(set(times)) and times[-1] > 20
    assert live.events == []


def test_a_snapshot_that_cannot_be_read_costs_only_the_lock():
    for snapshot in b"\x01garbage", b"\x63\x80":
        assert ReceiverSession("run", SessionSettings(), Pins(), snapshot).acked == 0


def test_batches_out_of_order_or_beyond_the_window_are_refused():
    session, batch = ReceiverSession("run", SessionSettings(), Pins()), Batch(1, 0.0)
    for seq in range(1, MAX_UNACKED + 1):
        session.feed(replace(batch, seq=seq))

    with pytest.raises(WireError, match="out of order"):
        session.feed(batch)
    with pytest.raises(WireError, match=f"limit of {MAX_UNACKED}"):
        session.feed(replace(batch, seq=MAX_UNACKED + 1))


@pytest.mark.parametrize("together", [2, 3])
def test_batches_that_are_fed_together_take_one_advance_and_score_the_same(
    original, coded, together
):
    pins = Pins(gain=1.0, offset=0.0)
    one_by_one, live = (
        Simulation(frames_of(original), frames_of(coded, start_s=1.0), pins=pins).run(6)
        for _ in range(2)
    )
    advance, left_over = live.session.advance, []

    def noted(*arguments):
        step = advance(*arguments)
        left_over.append(live.session.busy)
        return step

    live.session.advance = noted
    for tick in range(1, 61):
        live.receiver_is_away = tick % together > 0
        live.run(live.now_s + 0.2)

    assert left_over and not any(left_over)
    assert summary(live.run()) == summary(one_by_one.run())
