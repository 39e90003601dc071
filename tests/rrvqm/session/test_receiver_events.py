"""What goes wrong with the picture, live."""

import dataclasses
from collections import deque

import pytest

from rr_cli.demo.encoder import studio_420
from rrvqm.media import Recording
from rrvqm.picture import Picture
from tests.support.impairments import black, compressed, frames_of, with_packet_loss
from tests.support.simulation import Simulation
from tests.support.video import encode_live, pictures

FRAME_S = 1 / 25


def watch(original, shown):
    return Simulation(frames_of(original), frames_of(shown, start_s=1.0)).run()


def rise(live, clean):
    return max(score.vqm - clean.get(score.source_frames[1], 1) for score in live.scores)


@pytest.fixture(scope="module")
def clean(original, coded):
    return {score.source_frames[1]: score.vqm for score in watch(original, coded).scores}


@pytest.mark.parametrize("count", [1, 2, 5, 10, 22])
def test_cut_frames_are_one_change_of_delay_and_no_damage(original, coded, clean, count):
    live = watch(original, coded[:203] + coded[203 + count :])

    assert live.event_types == ["delay_changed"]
    assert live.events[0].start == pytest.approx(1 + 203 * FRAME_S, abs=0.1)
    assert live.events[0].detail == f"from 1.000 s to {1 - count * FRAME_S:.3f} s"
    assert 0.85 < min(score.coverage for score in live.scores) < 1
    for score in live.scores:
        assert score.vqm == pytest.approx(clean.get(score.source_frames[1], score.vqm), abs=0.02)


@pytest.mark.parametrize("count", [13, 40, 110])
@pytest.mark.parametrize("how", ["repeated", "missing", "encoded"])
def test_a_freeze_is_timed_and_scored(original, coded, clean, count, how):
    held = None if how == "missing" else (original if how == "encoded" else coded)[202]
    shown = (original if how == "encoded" else coded)[:400]
    shown[203 : 203 + count] = [held] * count
    live = watch(original, compressed(shown, crf=27, gop_size=50) if how == "encoded" else shown)

    (event,) = live.events
    assert event.type == ("signal_lost" if how == "missing" and count > 50 else "freeze")
    assert event.start == pytest.approx(1 + 203 * FRAME_S, abs=2 * FRAME_S)
    assert event.end - event.start == pytest.approx(count * FRAME_S, abs=2 * FRAME_S)
    if event.type == "freeze":
        assert {score.coverage for score in live.scores} == {1.0}
        assert rise(live, clean) > 0.02


@pytest.mark.parametrize("count", [3, 25, 100])
@pytest.mark.parametrize("how", ["repeated", "missing"])
def test_a_stall_adds_delay_and_is_locked_on_again(original, coded, clean, count, how):
    live = watch(
        original, coded[:103] + [coded[102] if how == "repeated" else None] * count + coded[103:]
    )

    stall = [] if count < 10 else ["signal_lost" if how == "missing" and count > 50 else "freeze"]
    assert live.event_types == [*stall, "delay_changed"]
    if stall:
        length_s = live.events[0].end - live.events[0].start
        assert length_s == pytest.approx(count * FRAME_S, abs=2 * FRAME_S)
    last = live.scores[-1]
    assert last.calibration.delay_s == pytest.approx(1 + count * FRAME_S)
    assert (last.coverage, last.vqm) == (1.0, pytest.approx(clean[500], abs=0.002))
    resumed_s = 1 + (103 + count) * FRAME_S
    assert {state for at, state in live.states if at > resumed_s + 2} == {"locked"}


def test_black_is_an_event_and_is_scored(original, coded, clean):
    live = watch(original, coded[:200] + [black(coded[0])] * 100 + coded[300:])

    (event,) = live.events
    assert (event.type, event.start, event.end) == ("black", pytest.approx(9), pytest.approx(13))
    assert rise(live, clean) > 0.3
    assert {score.coverage for score in live.scores} == {1.0}
    assert "coasting" in dict(live.states).values()


def test_a_receiver_that_is_black_from_the_start_is_black_and_not_another_programme(original):
    live = watch(original, [black(original[0])] * 300 + original[300:])

    assert live.event_types == ["black"]
    assert live.events[0].end == pytest.approx(13, abs=0.1)


def test_a_dip_to_black_in_the_source_does_not_excuse_a_black_receiver(original):
    dipping = [black(original[0])] * 12 + original[12:]
    live = watch(dipping, [black(original[0])] * 300 + original[300:])

    assert live.event_types == ["black"]


def test_a_black_source_is_the_channels_event(original):
    clip = original[:150] + [black(original[0])] * 75 + original[225:]
    live = watch(clip, compressed(clip))

    assert live.events == []
    assert [(e.type, e.start, e.end) for e in live.source_events if e.end] == [("black", 6.0, 9.0)]
    assert {score.coverage for score in live.scores} == {1.0}


@pytest.fixture(scope="module")
def stream(original):
    return encode_live(original, bitrate_bps=800_000, gop=25)


def lossy(original, stream, share, frames):
    decoded = with_packet_loss(stream, share, frames)
    live = Simulation(frames_of(original), [frame for frame, _ in decoded])
    live.receiver.corrupt_packets = {frame.seen_s: count for frame, count in decoded}
    return live


@pytest.mark.parametrize("share", [0.03, 0.1, 0.25])
def test_break_up_keeps_its_lock_and_is_scored(original, stream, share):
    live = lossy(original, stream, share, range(100, 400)).run()

    assert set(live.event_types) <= {"freeze"}
    assert len(live.scores) == 19 and min(score.coverage for score in live.scores) >= 0.95
    assert {(s.calibration.delay_s, s.calibration.shift_x) for s in live.scores} == {(0, 0)}
    assert max(score.vqm for score in live.scores) > live.scores[0].vqm + 0.1
    assert live.scores[0].cause != "packet loss"
    assert {score.cause for score in live.scores[7:]} == {"packet loss"}


def test_a_burst_is_still_the_cause_after_the_server_restarts(original, stream):
    live = lossy(original[:400], stream[:400], 0.3, range(100, 130)).run(until_s=8.0)
    live.reconnect()
    live.run()

    named = [round(score.time) for score in live.scores if score.cause == "packet loss"]
    assert named == list(range(5, 14))


def test_a_receiver_that_joins_in_break_up_is_not_called_another_programme(original, stream):
    live = lossy(original, stream, 0.15, range(1, 400)).run()

    assert "content_mismatch" not in live.event_types
    assert live.scores[-1].calibration.delay_s == 0


@pytest.mark.parametrize("share", [0.05, 0.1])
def test_break_up_from_the_start_is_not_taken_for_a_lower_gain(test_video, share):
    with Recording(str(test_video / "sources" / "cups.mp4")) as recording:
        clip = [studio_420(frame.scale(640, 360)) for frame in recording.frames()]
    live = lossy(clip, encode_live(clip, bitrate_bps=1_500_000, gop=25), share, range(1, 999)).run()

    gains = [score.calibration.gain for score in live.scores]
    assert len(gains) > 3 and gains == pytest.approx([1] * len(gains), abs=0.01)


def test_a_starved_encoder_keeps_its_lock(original, coded):
    starved = compressed(original[150:350], crf=48, options={"tune": "zerolatency"}, gop_size=25)
    live = watch(original, coded[:150] + starved + coded[350:])

    assert live.events == []
    assert {(s.coverage, s.calibration.delay_s, s.calibration.shift_x) for s in live.scores} == {
        (1.0, 1.0, 0)
    }
    assert max(score.vqm for score in live.scores) > 0.7


@pytest.mark.parametrize("upside_down", [False, True])
def test_another_programme_is_an_event_and_has_no_score(original, coded, clean, upside_down):
    other = pictures(175, 320, 180, seed=11)
    if upside_down:
        other = [Picture(p.y[::-1].copy(), p.cb, p.cr) for p in other]
    live = watch(original, coded[:150] + other + coded[325:])

    (event,) = live.events
    assert event.type == "content_mismatch"
    assert (event.start, event.end) == (pytest.approx(7, abs=0.2), pytest.approx(14, abs=0.5))
    assert "mismatch" in dict(live.states).values()
    assert max(score.vqm for score in live.scores) < max(clean.values()) + 0.05
    assert live.scores[-1].time > 20


def test_the_wrong_programme_from_the_start_is_never_scored(original):
    live = watch(original, pictures(400, 320, 180, seed=11))

    assert (live.scores, live.event_types) == ([], ["content_mismatch"])


def test_a_source_that_loses_its_signal_is_not_the_receivers_fault(original, coded):
    live = watch(original[:150] + [None] * 200 + original[350:], coded)

    assert live.events == []
    assert [event.type for event in live.source_events] == ["signal_lost"] * 2
    assert "waiting_for_source" in dict(live.states).values()
    assert live.scores[-1].time > 20


@pytest.mark.parametrize("delay_s", [0, 1, 7])
@pytest.mark.parametrize("count", [30, 140, 290])
def test_video_that_the_source_agent_dropped_is_not_the_receivers_fault(
    original, coded, clean, count, delay_s
):
    sent = frames_of(original)
    sent[110 : 111 + count] = [dataclasses.replace(sent[110 + count], after_break=True)]
    live = Simulation(sent, frames_of(coded, start_s=delay_s))
    live.source.is_overloaded = True
    live.run()

    assert (live.events, live.source_events) == ([], [])
    assert live.scores[-1].source_frames[1] == 500
    assert max(score.vqm for score in live.scores) < max(clean.values()) + 0.05


@pytest.mark.parametrize(("count", "delay_s"), [(60, 0), (160, 3), (330, 1)])
def test_video_that_the_source_agent_dropped_is_not_looked_for_in_an_earlier_repeat(
    original, coded, count, delay_s
):
    sent = frames_of(original[:127] * 7)
    sent[280 : 281 + count] = [dataclasses.replace(sent[280 + count], after_break=True)]
    live = Simulation(sent, frames_of(coded[:127] * 7, start_s=delay_s))
    live.source.is_overloaded = True
    live.run(11.4)
    live.source.reports_overload = True
    live.run(11.4 + count * FRAME_S + 3)
    live.source.reports_overload = False
    live.run()

    assert live.events == []
    assert [event.type for event in live.source_events] == ["probe_overloaded"] * 2
    assert {round(score.calibration.delay_s) for score in live.scores} == {delay_s}
    assert live.scores[-1].source_frames[1] == 875


@pytest.mark.parametrize("hole", [(200, 400), (290, 330), (180, 215)], ids=str)
def test_a_source_agent_that_lags_and_drops_video_is_not_the_receivers_fault(original, coded, hole):
    sent = frames_of(original[:127] * 8)
    sent[hole[0] : hole[1] + 1] = [dataclasses.replace(sent[hole[1]], after_break=True)]
    live = Simulation(sent, frames_of(coded[:127] * 8, start_s=0.1)).run(7)
    live.source.is_overloaded = live.source.reports_overload = True
    waiting, live.source.frames = live.source.frames, deque()
    while live.now_s < 32:
        # Every other batch is empty, so nothing shows that there are frames to come.
        live.source.frames = deque([*(waiting.popleft() for _ in range(5)), sent[-1]])
        live.run(live.now_s + 0.4)
        waiting.extendleft(reversed(list(live.source.frames)[:-1]))
    live.source.frames, live.source.most_frames = waiting, 25
    live.run()

    assert live.events == []


def test_a_source_agent_that_falls_behind_is_waited_for(original, coded, clean):
    live = Simulation(frames_of(original), frames_of(coded, start_s=1.0)).run(4)
    live.source.is_overloaded, live.source.most_frames = True, 1
    live.run(18)
    live.source.most_frames = 25
    live.run()

    assert live.events == []
    assert {s.source_frames[1]: s.vqm for s in live.scores} == pytest.approx(clean, abs=0.002)


def test_a_looped_file_raises_nothing(original, coded):
    live = watch(original[:127] * 6, coded[:127] * 6)

    assert (live.events, live.source_events) == ([], [])
    assert {score.coverage for score in live.scores} == {1.0}


def test_a_drifting_clock_raises_nothing(original, coded):
    received = [dataclasses.replace(f, seen_s=1 + f.time_s * 1.005) for f in frames_of(coded)]
    live = Simulation(frames_of(original), received).run()

    assert live.events == []
    # It is measured over the last second or two, in which it rose from 1.09 to 1.1.
    assert 1.09 <= live.scores[-1].calibration.delay_s <= 1.1
