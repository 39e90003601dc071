"""Sound through both taps and a session, under a lock that the pictures have to give."""

from dataclasses import replace

import numpy as np
import pytest

from rrvqm.picture import FrameSound
from tests.support import sound
from tests.support.impairments import black
from tests.support.simulation import Simulation, durable_part
from tests.support.sound import between, delayed, muted, spliced, stereo, write_with_sound
from tests.support.video import pictures, read_frames

LENGTH_S = 24
SOUND = stereo(sound.speech(LENGTH_S) + sound.music(LENGTH_S) / 4)


@pytest.fixture(scope="module")
def clip():
    return pictures(25 * LENGTH_S, 128, 96, seed=2)


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    def frames(shown, *samples, start_s=0.0, fps=25):
        path = tmp_path_factory.mktemp("sound") / "a.mov"
        write_with_sound(path, shown, *samples, codec="pcm_s16le", fps=fps)
        return [replace(f, seen_s=start_s + f.time_s) for f in read_frames(path, audio="auto")]

    return frames


@pytest.fixture(scope="module")
def source(frames, clip):
    return frames(clip, SOUND)


def offsets(live, since_s=0):
    found = (score.audio.offset_ms for score in live.scores if score.audio and score.time > since_s)
    return [offset_ms for offset_ms in found if offset_ms is not None]


def assert_offsets(found, true_ms, least=8):
    assert len(found) >= least and found == pytest.approx([true_ms] * len(found), abs=5)


def test_a_late_start_at_twice_the_rate_keeps_the_offset(frames, clip, source):
    doubled = [picture for picture in clip[67:400] for _ in range(2)]
    received = frames(doubled, between(SOUND, 2.68 + 0.6, 16.6), start_s=3.3, fps=50)
    live = Simulation(source, received, skew_s=500).run()
    assert_offsets(offsets(live), -600)
    assert live.events == []


@pytest.mark.parametrize(("is_sound_cut", "after_ms"), [(False, 40), (True, 0)])
def test_a_dropped_frame_moves_the_offset_unless_its_sound_went_too(
    frames, clip, source, is_sound_cut, after_ms
):
    heard = spliced(SOUND, delayed(SOUND, -0.04), 8) if is_sound_cut else SOUND
    live = Simulation(source, frames(clip[:200] + clip[201:], heard, start_s=0.5)).run()
    assert -5 < min(offsets(live)) < 5 and max(offsets(live)) < after_ms + 5
    assert_offsets(offsets(live, 15), after_ms)
    assert live.event_types == ["delay_changed"]


def test_a_step_is_followed_within_ten_seconds(frames, clip, source):
    live = Simulation(source, frames(clip, spliced(SOUND, delayed(SOUND, 0.7), 9), start_s=1)).run()
    stored = zip(live.scored_at_s, live.scores, strict=True)
    followed_s = next(at_s for at_s, score in stored if (score.audio.offset_ms or 0) > 650)
    assert followed_s - 10 < 10 and live.events == []


def test_slow_drift_is_followed(frames, clip, source):
    at = np.arange(SOUND.shape[1])
    live = Simulation(source, frames(clip, SOUND[:, np.rint(at * 0.998).astype(int)])).run()
    errors = [s.audio.offset_ms - 2 * s.time for s in live.scores if s.audio.offset_ms is not None]
    assert len(errors) >= 18 and max(map(abs, errors)) < 10


def test_sound_changes_no_score_and_is_absent_where_it_is_not_measured(frames, clip, source):
    received = frames(clip[:250], muted(SOUND, 3, 4))
    measured, other = (Simulation(source, received, has_audio=has).run() for has in (True, False))
    assert [s.vqm for s in measured.scores] == [s.vqm for s in other.scores]
    assert measured.scored_at_s == other.scored_at_s
    assert measured.event_types == ["audio_lost"] and other.events == []
    assert {score.audio for score in other.scores} == {None}


def test_a_source_without_sound_gives_no_audio_and_no_event(frames, clip):
    live = Simulation(frames(clip[:200]), frames(clip[:200], SOUND)).run()
    assert {score.audio for score in live.scores} == {None}
    assert live.events == live.source_events == []


@pytest.mark.parametrize("tracks", [(), (0 * SOUND,)], ids=["no track", "a silent track"])
def test_a_receiver_that_never_had_sound_says_so(frames, clip, source, tracks):
    live = Simulation(source, frames(clip, *tracks)).run(15)
    (event,) = live.events
    assert (event.type, event.end, event.never_had_sound) == ("audio_lost", None, True)
    assert live.session.sound_status.state == "never"


def unmeasured(source):
    return [replace(frame, sound=None) for frame in source]


def undecodable(source):
    return [replace(f, sound=FrameSound(has_track=True, undecodable="ac4")) for f in source]


def without_sound(source):
    return [replace(frame, sound=FrameSound()) for frame in source]


def test_a_silent_receiver_of_a_silent_source_misses_nothing(frames, clip):
    silent = frames(clip, 0 * SOUND)
    assert Simulation(silent, silent).run().events == []


@pytest.mark.parametrize(
    ("changed", "state"), [(unmeasured, "off"), (undecodable, "off"), (without_sound, "never")]
)
def test_sound_is_no_longer_missing_once_the_source_is_restarted_without_it(frames, changed, state):
    shown = pictures(25 * 32, 128, 96, seed=2)
    sent = frames(shown, SOUND)
    live = Simulation(sent, without_sound(sent)).run(10)
    assert live.session.event_log.open["audio_lost"].never_had_sound
    live.restart_source(changed(sent[252:]))
    live.run(30)
    assert not live.session.event_log.open and live.session.sound_status.state == state


def test_sound_that_can_no_longer_be_decoded_is_named_and_not_judged(source):
    live = Simulation(source, source[:200] + undecodable(source[200:500]) + source[500:]).run(18)
    assert live.scores[-1].audio.reason == "the receiver's sound (ac4) cannot be decoded"
    assert live.session.sound_status.state == "off"
    assert live.run().events == [] and live.session.sound_status.state == "present"


def test_an_outage_outlives_a_new_session_and_a_new_agent(frames, clip, source):
    live = Simulation(source, frames(clip, muted(SOUND, 3, 30), start_s=0.5)).run(12)
    (first,) = live.events
    assert (first.start, first.end) == (pytest.approx(3.5, abs=0.1), None)
    live.reconnect()
    assert live.run(14).events == [first] and live.session.sound_status.state == "lost"

    live.restart_receiver(frames(clip[340:], start_s=14.1))
    assert not live.run(17).session.sound_status.is_heard
    again = live.run(23).events[-1]
    assert again.start > 14 and (again.end, again.never_had_sound) == (None, False)


@pytest.mark.parametrize(
    ("heard", "kind", "slack_s"),
    [
        (muted(SOUND, 3, 12), "audio_lost", 0.2),
        (np.stack([muted(SOUND, 3, 12)[0], SOUND[1]]), "audio_lost", 0.2),
        (
            spliced(spliced(SOUND, stereo(sound.speech(24, seed=7)), 3), SOUND, 15),
            "audio_mismatch",
            2,
        ),
    ],
    ids=["silent", "one channel", "other sound"],
)
def test_a_fault_of_sound_outlives_the_working_state_and_ends_with_it(
    frames, clip, source, heard, kind, slack_s
):
    live = Simulation(source, frames(clip, heard)).run(13)
    (begun,) = live.events
    live.reconnect(durable_part)

    assert live.run(15).events == [begun] and live.session.sound_status.state != "never"
    (ended,) = live.run().events
    assert (ended.type, ended.start) == (kind, begun.start)
    assert ended.end == pytest.approx(15, abs=slack_s)


def test_lost_sound_is_found_under_a_black_picture(frames, clip, source):
    shown = clip[:150] + [black(clip[0])] * 250 + clip[400:]
    live = Simulation(source, frames(shown, muted(SOUND, 6, 10))).run()
    lost = next(event for event in live.events if event.type == "audio_lost")
    assert sorted(live.event_types) == ["audio_lost", "black"]
    assert (lost.start, lost.end) == pytest.approx((6, 16), abs=0.1)
    assert_offsets(offsets(live), 0, least=4)


def test_a_still_picture_proves_no_offset_but_its_lost_sound_is_found(frames, clip):
    still = clip[:1] * 25 * LENGTH_S
    received = frames(still[:450], muted(between(SOUND, 2, 20), 9, 7), start_s=6)
    # Without this, the noise of the encoder would be motion.
    ends = [[replace(f, picture=clip[0]) for f in end] for end in (frames(still, SOUND), received)]
    live = Simulation(*ends).run()
    assert offsets(live) == [] and live.event_types == ["audio_lost"]
    assert (live.events[0].start, live.events[0].end) == pytest.approx((15, 22), abs=0.15)


def test_looped_footage_with_sound_that_goes_on_has_an_offset(frames, clip):
    looped = clip[:150] * 4
    received = frames(looped[350:], between(SOUND, 13.7, 24), start_s=14.5)
    live = Simulation(frames(looped, SOUND), received).run()
    assert live.scores[-1].calibration.delay_ambiguous
    assert_offsets(offsets(live), 300, least=5)


def test_another_programme_is_one_event_and_its_sound_adds_none(frames, clip, source):
    shown = clip[:125] + pictures(250, 128, 96, seed=7) + clip[375:]
    heard = spliced(spliced(SOUND, stereo(sound.speech(24, seed=7)), 5), SOUND, 15)
    live = Simulation(source, frames(shown, heard)).run()
    assert live.event_types == ["content_mismatch"]
    assert_offsets(offsets(live), 0, least=4)


def test_a_lost_signal_is_not_lost_sound(frames, clip, source):
    received = frames(clip, SOUND)
    live = Simulation(source, received[:200] + received[330:]).run()
    assert live.event_types == ["signal_lost"]
    assert_offsets(offsets(live), 0)
