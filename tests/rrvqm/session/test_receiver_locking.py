"""Finding and keeping the lock, live."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from rrvqm.geometry import Region
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import pool
from rrvqm.picture import Picture
from rrvqm.wire.messages import Pins
from tests.support.impairments import (
    compressed,
    frames_of,
    levelled,
    reframed,
    scaled,
    shifted,
)
from tests.support.simulation import Simulation
from tests.support.video import pictures


def true_vqm(simulation, score, original, shown):
    """The model on the frames that a score names, given as two aligned lists."""
    codec = SliceCodec(simulation.spec)
    values = []
    for first in range(*score.source_frames, 5):
        features = (
            codec.decode(
                first // 5,
                codec.extract(
                    first // 5, clip[first : first + 5], clip[first - 1] if first else None
                ),
            )
            for clip in (original, shown)
        )
        values.append(codec.compare(*features, score.calibration.valid_region))
    return pool(values).vqm


@pytest.mark.parametrize("delay_s", [-0.92, 0.0, 0.48, 7.0, 58.0])
def test_locks_at_any_allowed_delay_with_clocks_an_hour_apart(original, coded, delay_s):
    received = frames_of(coded[83:380], start_s=83 / 25 + delay_s)
    live = Simulation(frames_of(original), received, skew_s=3600).run()

    assert live.scored_at_s[0] - received[0].seen_s < 5
    assert live.events == []
    assert {score.coverage for score in live.scores} == {1.0}
    assert live.scores[0].window_s >= 2
    last = live.scores[-1]
    assert (last.window_s, last.calibration.uncertain) == (8.0, False)
    assert last.calibration.delay_s == pytest.approx(delay_s, abs=0.002)
    assert last.vqm == pytest.approx(true_vqm(live, last, original, coded), abs=0.002)
    assert last.time == pytest.approx((last.source_frames[1] - 1) / 25 + delay_s, abs=0.002)
    steps = [b.time - a.time for a, b in itertools.pairwise(live.scores[1:])]
    assert steps == pytest.approx([1.0] * len(steps), abs=0.002)


def test_the_receiver_may_start_before_the_source(original, coded):
    source = frames_of(original[103:400], start_s=103 / 25)
    live = Simulation(source, frames_of(coded[:400], start_s=1.0)).run()

    assert live.states[0][1] == "waiting_for_source"
    assert live.events == []
    assert live.scores[-1].calibration.delay_s == pytest.approx(1.0, abs=0.002)


def test_a_delay_beyond_the_limit_is_a_mismatch_and_has_no_score(original, coded):
    live = Simulation(frames_of(original), frames_of(coded[:290], start_s=8), max_delay_s=3).run()

    assert (live.scores, live.event_types) == ([], ["content_mismatch"])


def test_shift_and_levels_are_found_and_undone(original):
    shown = compressed((shifted(levelled(p, 0.88, 14), -17, 12) for p in original[:250]), crf=22)
    live = Simulation(frames_of(original), frames_of(shown, start_s=0.3)).run()

    found = live.scores[-1].calibration
    assert (found.shift_x, found.shift_y, found.uncertain) == (-17, 12, False)
    assert (found.gain, found.offset) == (pytest.approx(0.88, abs=0.01), pytest.approx(14, abs=1.5))
    assert found.cb_gain == pytest.approx(1, abs=0.1)
    assert found.valid_region.left >= 17 and found.valid_region.bottom <= 168
    assert live.scored_at_s[0] < 5.3
    assert max(score.vqm for score in live.scores) < 0.3


@pytest.mark.parametrize(
    ("change", "field", "value"),
    [
        (lambda picture: shifted(picture, 2, 0), "shift_x", 2),
        (lambda picture: shifted(picture, -8, 14), "shift_y", 14),
        (lambda picture: levelled(picture, 0.8, 20), "gain", 0.8),
    ],
)
def test_a_real_change_is_followed_within_five_seconds_and_never_scored_wrongly(
    original, change, field, value
):
    shown = original[:200] + [change(picture) for picture in original[200:]]
    live = Simulation(frames_of(original), frames_of(shown, start_s=0.4)).run()

    followed = [
        at
        for at, s in zip(live.scored_at_s, live.scores, strict=True)
        if abs(getattr(s.calibration, field) - value) < 0.01
    ]
    assert followed[0] < 8.4 + 5
    assert len(followed) >= 8
    assert max(score.vqm for score in live.scores) < 0.03
    assert live.events == []


def test_estimates_do_not_wander_on_a_clean_stream(original, coded):
    live = Simulation(frames_of(original), frames_of(coded, start_s=0.4)).run()

    found = [score.calibration for score in live.scores]
    assert len({(c.delay_s, c.shift_x, c.shift_y, c.valid_region) for c in found}) == 1
    assert len({(c.gain, c.offset) for c in found}) <= 2
    assert max(found[-1].delay_histogram, key=found[-1].delay_histogram.get) == "0"
    assert {state for at, state in live.states if at > 3} == {"locked"}


def test_receivers_that_joined_at_other_frames_agree(original, coded):
    by_window = {}
    for first in 0, 7, 33, 120:
        shown = frames_of(coded[first:], start_s=0.4 + first / 25)
        for score in Simulation(frames_of(original), shown).run().scores:
            by_window.setdefault(score.source_frames, []).append(score.vqm)

    gaps = [max(found) - min(found) for found in by_window.values() if len(found) == 4]
    assert len(gaps) >= 5 and max(gaps) < 0.005


def test_borders_that_appear_are_masked(original):
    def boxed(picture):
        y = picture.y.copy()
        y[:, :40] = y[:, -40:] = 16
        return Picture(y, picture.cb, picture.cr)

    shown = original[:100] + [boxed(picture) for picture in original[100:]]
    live = Simulation(frames_of(original), frames_of(shown, start_s=0.4)).run()

    masked = [
        at
        for at, s in zip(live.scored_at_s, live.scores, strict=True)
        if s.calibration.valid_region.left >= 40
    ]
    assert masked[0] <= 4.4 + 5
    assert live.scores[-1].vqm < 0.01
    assert live.events == []


def test_reframed_interlaced_video_is_put_together_again():
    fields = pictures(400, 320, 180, fps=50, seed=4)
    woven = [bottom.woven(top, 0) for top, bottom in zip(fields[::2], fields[1::2], strict=True)]
    source, received = (frames_of(clip, interlaced=True) for clip in (woven, reframed(woven)))
    live = Simulation(source, received).run()

    found = live.scores[-1].calibration
    assert (found.reframed, found.shift_x, found.shift_y) == (True, 0, 1)
    assert found.delay_s == pytest.approx(0.02)
    assert live.scores[-1].contributions["si_loss"] == 0


@pytest.mark.parametrize(
    ("source_fps", "fps"),
    [(50, 25), (25, 50), (30, 25), (25, 30), (30, Fraction(30000, 1001)), (24, 60)],
)
def test_another_frame_rate_is_retimed_without_an_event(source_fps, fps):
    clip = pictures(12 * source_fps, 320, 180, fps=source_fps, seed=5)
    shown = [clip[int(n * source_fps / fps + 0.49) % len(clip)] for n in range(7, int(11.5 * fps))]
    live = Simulation(
        frames_of(clip, source_fps), frames_of(shown, fps, start_s=0.5 + 7 / fps)
    ).run()

    assert live.events == []
    assert live.scores[-1].coverage >= 0.95
    assert live.scores[-1].calibration.delay_s == pytest.approx(0.5, abs=1.0 / min(fps, source_fps))
    if fps >= source_fps:
        assert max(score.vqm for score in live.scores) == 0


def test_adaptive_switching_is_one_event_and_scoring_goes_on(original):
    small = [scaled(p, 160, 90) if n % 2 == 0 else None for n, p in enumerate(original)]
    received = (
        frames_of(original, start_s=0.4)[:200]
        + frames_of(small[::2], Fraction(25, 2), start_s=0.4)[100:]
    )
    live = Simulation(frames_of(original), received).run()

    assert live.event_types == ["format_changed"]
    assert "160x90p at 12.5 fps" in live.events[0].detail
    assert live.events[0].start == pytest.approx(8.4, abs=0.2)
    assert min(score.coverage for score in live.scores) >= 0.9
    assert live.scores[2].vqm == 0 and live.scores[-1].vqm > 0.1


def test_a_still_scene_is_scored_but_uncertain_until_it_moves(original):
    clip = [original[0]] * 200 + original[:200]
    live = Simulation(frames_of(clip), frames_of(clip, start_s=1.0)).run()

    assert live.scores[0].calibration.uncertain and live.scores[0].time < 5
    assert not live.scores[-1].calibration.uncertain
    assert live.scores[-1].calibration.delay_s == pytest.approx(1.0)
    assert max(score.vqm for score in live.scores) == 0
    assert live.events == []
    assert [(e.type, e.start) for e in live.source_events if e.end] == [("freeze", 0.0)]


def test_a_scene_that_goes_still_keeps_its_lock_and_says_that_it_is_uncertain(original):
    clip = original[:125] + [original[125]] * 300
    live = Simulation(frames_of(clip), frames_of(clip, start_s=1.0)).run()

    assert [score.calibration.uncertain for score in (live.scores[0], live.scores[-1])] == [
        False,
        True,
    ]
    assert {score.calibration.delay_s for score in live.scores} == {1.0}
    assert live.events == []


def test_repeating_content_takes_the_smallest_delay_and_says_so(original, coded):
    source, shown = original[:100] * 6, coded[:100] * 3
    live = Simulation(frames_of(source), frames_of(shown, start_s=12.6)).run()

    assert {(s.calibration.delay_s, s.calibration.delay_ambiguous) for s in live.scores} == {
        (0.6, True)
    }
    assert live.events == []


def test_pinned_values_are_used_as_given(original):
    region = Region(20, 20, 160, 300)
    pins = Pins(delay_s=0.44, shift_x=1, shift_y=0, gain=0.95, offset=2.0, valid_region=region)
    live = Simulation(frames_of(original), frames_of(original[:200], start_s=0.4), pins=pins).run()

    found = live.scores[-1].calibration
    assert (found.delay_s, found.shift_x, found.gain, found.offset) == (0.44, 1, 0.95, 2.0)
    assert (found.valid_region, len(found.pinned)) == (region, 6)
    assert live.scores[-1].vqm > 0.1


def test_calibration_data_stays_within_its_allowance():
    """Stills have a reserve of their own beside it."""
    clip = pictures(300, 320, 180, fps=30, seed=6)
    other = pictures(300, 320, 180, fps=30, seed=7)
    tiles = np.random.default_rng(0).integers(16, 236, (300, 9, 16), np.uint8)
    wild = [Picture(y.repeat(20, 0).repeat(20, 1), clip[0].cb, clip[0].cr) for y in tiles]
    for sent, shown in (clip, clip), (clip, other), (wild, wild):
        ends = frames_of(sent, 30), frames_of(shown, 30, start_s=0.2)
        live = Simulation(*ends, profile="compact", stills=("off", "off")).run()
        assert 8 * live.source.calibration_bytes / 10 < 56_000
        assert 8 * live.receiver.calibration_bytes / 10 < 56_000
