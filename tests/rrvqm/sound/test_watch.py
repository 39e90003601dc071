"""Offsets, loudness and events, from files whose pictures are taken to be aligned."""

import av
import numpy as np
import pytest

from tests.support import sound
from tests.support.sound import CODECS, Heard, delayed, muted, spliced, stereo, write_with_sound

SPEECH, MUSIC = stereo(sound.speech(20)), stereo(sound.music(20))
TONE = stereo(sound.tone(20))


@pytest.fixture
def hear(tmp_path):
    def hear(sent, received, codec="pcm_s16le", **options):
        reference = write_with_sound(tmp_path / "sent.mov", None, sent, codec="pcm_s16le", fps=5)
        hear.path = tmp_path / f"received.{CODECS[codec]}"
        return Heard(
            reference, write_with_sound(hear.path, None, received, codec=codec, fps=5, **options)
        )

    return hear


def spans(events):
    return [(event.type, event.start, event.end - event.start) for event in events]


def span(kind, start_s, length_s, within_s=0.2):
    return kind, pytest.approx(start_s, abs=within_s), pytest.approx(length_s, abs=within_s)


@pytest.mark.parametrize("codec", CODECS)
def test_the_offset_is_that_of_the_decoded_file_through_each_codec(hear, codec):
    rng = np.random.default_rng(list(CODECS).index(codec))
    for samples, late_s in (SPEECH, rng.uniform(-1, 0)), (MUSIC, rng.uniform(0, 1)):
        samples = sound.between(samples, 0, 9)
        heard = hear(samples, delayed(samples, late_s), codec)
        true_ms = 1000 * sound.decoded_delay_s(hear.path, samples)
        assert len(heard.offsets_ms) >= 5
        assert heard.offsets_ms == pytest.approx([true_ms] * len(heard.offsets_ms), abs=5)
        assert heard.events == []


@pytest.mark.parametrize("late_s", [-2.2, 2.2, 6.0])
def test_a_large_offset_is_measured_and_is_not_other_sound(hear, late_s):
    heard = hear(SPEECH, delayed(SPEECH, late_s))
    assert heard.audio.offset_ms == pytest.approx(1000 * late_s, abs=5)
    assert "audio_mismatch" not in [event.type for event in heard.events]


@pytest.mark.parametrize("late_s", [-0.9, 0.06, 1.0])
def test_a_step_gives_the_old_offset_or_the_new_and_no_event(hear, late_s):
    heard = hear(SPEECH, spliced(SPEECH, delayed(SPEECH, late_s), 9.3))
    assert {round(offset_ms, -1) for offset_ms in heard.offsets_ms} == {0, round(1000 * late_s)}
    assert heard.events == []


@pytest.mark.parametrize(
    ("samples", "reason"),
    [(TONE, "too steady"), (stereo(sound.looped(20, 0.75)), "repeats")],
    ids=["tone", "loop"],
)
def test_steady_or_repeating_sound_proves_no_offset_but_has_a_loudness(hear, samples, reason):
    heard = hear(samples, delayed(samples, 0.4) / 2, "ac3")
    assert heard.offsets_ms == [] and reason in heard.audio.reason
    assert heard.audio.loudness_change_db == pytest.approx(-6, abs=0.2)
    assert heard.events == []


@pytest.mark.parametrize("gain_db", [-35, -25, -6, 6])
def test_each_window_has_the_change_of_loudness(hear, gain_db):
    heard = hear(SPEECH, delayed(SPEECH, 0.25) * 10 ** (gain_db / 20))
    found = [audio.loudness_change_db for _, audio in heard.windows]
    assert found == pytest.approx([gain_db] * len(found), abs=0.3)
    assert heard.events == []


def test_sound_too_faint_to_measure_is_missing(hear):
    (event,) = hear(SPEECH, SPEECH * 10 ** (-45 / 20)).events
    assert event.never_had_sound and spans([event]) == [span("audio_lost", 0, 20)]


@pytest.mark.parametrize("samples", [MUSIC, SPEECH + MUSIC / 4], ids=["music", "speech"])
@pytest.mark.parametrize(
    "settings",
    ["threshold=0.03:ratio=4:makeup=2", "threshold=0.01:ratio=20:attack=1:release=60:makeup=8"],
    ids=["compressor", "limiter"],
)
def test_compressed_sound_is_no_fault(hear, samples, settings):
    graph = av.filter.Graph()
    source = graph.add_abuffer(sample_rate=sound.RATE, format="fltp", layout="stereo")
    steps = graph.add("acompressor", settings), graph.add("aformat", "sample_fmts=fltp")
    graph.link_nodes(source, *steps, graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(samples, "fltp", "stereo")
    frame.sample_rate = sound.RATE
    graph.push(frame)
    heard = hear(samples, graph.pull().to_ndarray())
    assert heard.events == [] and not any(audio.has_wrong_level for _, audio in heard.windows)


def test_other_speech_over_the_same_music_is_a_lasting_mismatch(hear):
    heard = hear(SPEECH + MUSIC / 2, stereo(sound.speech(20, seed=1)) + MUSIC / 2)
    assert spans(heard.events) == [span("audio_mismatch", 0, 20)]


def test_loudness_weighs_frequencies_and_channels_as_the_standard_does(hear):
    # BS.1770's filter gains 0.69 dB at 997 Hz and 4.04 dB at 10 kHz. Surrounds count 1.5 dB more.
    low, high, none = sound.tone(6, 997), sound.tone(6, 10_000), sound.silence(6)
    assert hear(low, high).audio.loudness_change_db == pytest.approx(3.35, abs=0.1)
    front, back = np.vstack([low, low, *[none] * 4]), np.vstack([*[none] * 4, low, low])
    assert hear(front, back).audio.loudness_change_db == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(("layout", "rate"), [("stereo", 32_000), ("mono", 44_100)])
def test_a_downmix_at_another_rate_is_no_fault(hear, layout, rate):
    surround = np.vstack(
        [*(sound.music(12, seed) / 2 for seed in (0, 1)), sound.speech(12), sound.tone(12, 50)]
        + [sound.music(12, seed) / 4 for seed in (2, 3)]
    )
    heard = hear(surround, surround, "mp2", layout=layout, rate=rate)
    assert len(heard.offsets_ms) >= 8 and heard.events == []


@pytest.mark.parametrize("samples", [MUSIC, TONE], ids=["music", "tone"])
def test_each_dropout_has_its_length_and_changes_no_loudness(hear, samples):
    received = delayed(samples, 0.3)
    dropouts = (4.2, 0.5), (7.1, 1.3), (11.5, 4.0), (18.6, 0.6)
    for start_s, length_s in dropouts:
        received = muted(received, start_s, length_s)
    heard = hear(samples, received, "mp2")
    assert spans(heard.events) == [span("audio_lost", *one, within_s=0.1) for one in dropouts]
    assert heard.audio.loudness_change_db == pytest.approx(0, abs=0.3)


def test_missing_packets_are_a_dropout(hear):
    (event,) = hear(MUSIC, MUSIC, "ac3", left_out=(8, 9)).events
    assert spans([event]) == [span("audio_lost", 8, 1)] and event.detail == "no audio arrives"


@pytest.mark.parametrize(
    ("sent", "channel", "name"),
    [
        (SPEECH, 0, "left"),
        (SPEECH[:1], 1, "right"),
        (np.vstack([MUSIC, SPEECH] * 2)[:6], 2, "centre"),
    ],
    ids=["stereo", "from mono", "5.1"],
)
def test_one_lost_channel_is_named(hear, sent, channel, name):
    received = muted(sent if len(sent) > 1 else stereo(sent), 6, 7, channel)
    (event,) = hear(sent, received).events
    assert (event.type, event.detail) == ("audio_lost", f"the {name} channel is silent")
    assert 5.8 < event.start < 6.8 and 12.2 < event.end < 13.2


def test_a_channel_that_the_source_leaves_silent_is_not_lost(hear):
    one_sided = muted(SPEECH, 0, 20, 1)
    assert hear(one_sided, one_sided).events == []


def test_another_language_is_a_mismatch_whose_pauses_are_no_dropouts(hear):
    sent, other = (stereo(sound.speech(30, seed)) for seed in (4, 5))
    heard = hear(sent, spliced(spliced(sent, other, 6), sent, 20))
    assert spans(heard.events) == [span("audio_mismatch", 6, 14, within_s=2.5)]
    assert heard.offsets_ms == pytest.approx([0] * len(heard.offsets_ms), abs=5)


def test_a_short_clip_in_another_language_is_a_mismatch(hear):
    heard = hear(sound.speech(6, seed=1), sound.speech(6, seed=2))
    assert [event.type for event in heard.events] == ["audio_mismatch"]


def test_a_tone_in_place_of_the_programme_is_a_mismatch(hear):
    heard = hear(SPEECH, TONE)
    assert [event.type for event in heard.events] == ["audio_mismatch"]
    assert (heard.audio.offset_ms, heard.audio.loudness_change_db) == (None, None)


def test_a_silent_source_is_its_own_event_and_not_the_receivers(hear):
    paused = muted(MUSIC, 5, 9)
    heard = hear(paused, delayed(paused, 0.8))
    assert heard.events == [] and spans(heard.source_events) == [span("audio_lost", 5, 9)]
    assert None in [audio for _, audio in heard.windows]


def test_a_loss_that_outlasts_a_silent_source_begins_when_the_source_has_sound_again(hear):
    sent = spliced(spliced(MUSIC, stereo(sound.tone(20, amplitude=0.0004)), 2), MUSIC, 15)
    (event,) = hear(sent, muted(sent, 2, 18)).events
    assert 13.9 < event.start < 15.1


def test_a_healthy_programme_of_pauses_tones_and_loops_raises_nothing(hear):
    sent = sound.programme(150, seed=11)
    heard = hear(sent, delayed(sent, -0.72) / 3, layout="mono")
    assert heard.events == [] and len(heard.offsets_ms) > 50
    assert heard.offsets_ms == pytest.approx([-720] * len(heard.offsets_ms), abs=5)
