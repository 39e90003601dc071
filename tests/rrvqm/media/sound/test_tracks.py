"""Finding, choosing and timing the audio of each kind of input."""

import random
import re
import shutil
import subprocess
import threading
import time
from itertools import count, islice

import av
import numpy as np
import pytest
from av.stream import Disposition

from rrvqm.errors import SettingError
from rrvqm.media import InputOptions, NoSignal, Player, Recording
from rrvqm.media.ts import packets, tables
from rrvqm.media.ts.audio_tracks import detect_codec
from rrvqm.schema import Audio
from rrvqm.sound.envelope import EnvelopeMaker
from rrvqm.wire.sound_packing import unpack_sound
from tests.rrvqm.media.senders import files_in, web_server
from tests.support import sound
from tests.support.sound import Heard, delayed, stereo, write_with_sound
from tests.support.video import read_frames

SPEECH, OTHER = stereo(sound.speech(10)), stereo(sound.speech(10, seed=1))
AUDIO_PID = 0x101


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return write_with_sound(
        tmp_path_factory.mktemp("sound") / "sent.mov", None, SPEECH, codec="pcm_s16le"
    )


def assert_in_step(heard, late_ms=0, least=4):
    # An encoder's own delay, which no transport stream states, is up to 22 ms.
    assert len(heard.offsets_ms) >= least and heard.events == []
    assert heard.offsets_ms == pytest.approx([late_ms] * len(heard.offsets_ms), abs=23)


def changed(path, change, pid=AUDIO_PID):
    """Passes each packet of one PID of a transport stream through `change`."""
    split = packets.PacketSplitter().split(path.read_bytes())
    path.write_bytes(b"".join(change(p) if packets.pid_of(p) == pid else p for p in split))
    return path


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "aac", {}),
        ("a.mkv", "libopus", {}),
        ("a.flv", "aac", {"rate": 44_100}),
        ("a.nut", "pcm_u8", {"rate": 8000, "layout": "mono"}),
        ("a.mov", "pcm_s24le", {"rate": 96_000, "layout": "7.1"}),
        ("a.m2ts", "pcm_bluray", {}),
        ("latm.ts", "aac", {"container_options": {"mpegts_flags": "latm"}}),
        ("dvb.ts", "eac3", {"container_options": {"mpegts_flags": "system_b"}, "layout": "5.1"}),
        ("opus.ts", "libopus", {"layout": "5.1"}),
        ("mono.ts", "ac3", {"layout": "mono"}),
        ("wrap.ts", "mp2", {"start_s": (1 << 33) // 90_000 - 4}),
    ],
)
def test_each_container_and_layout_is_timed(tmp_path, reference, name, codec, options):
    path = write_with_sound(tmp_path / name, None, delayed(SPEECH, 0.3), codec=codec, **options)
    assert_in_step(Heard(reference, path), 300)


def test_a_track_is_chosen_by_language_or_pid(tmp_path, reference):
    path = write_with_sound(
        tmp_path / "two.ts", None, OTHER, SPEECH, codec="mp2", languages=("ger", "eng")
    )
    for choice in "eng", "EN-gb", 0x102, "0x102":
        assert_in_step(heard := Heard(reference, path, choice))
        assert heard.stats.audio == "MPEG audio stereo 48 kHz, eng on PID 258"
    for choice in "auto", "deu":
        assert [event.type for event in Heard(reference, path, choice).events] == ["audio_mismatch"]
    missing = Heard(reference, path, "fra")
    assert missing.stats.warnings == (
        "has no audio in fra; --audio can choose ger on PID 257, eng on PID 258",
    )
    assert [event.never_had_sound for event in missing.events] == [True]


@pytest.mark.parametrize(
    ("name", "languages", "flags"),
    [
        ("a.ts", ("eng", "eng"), Disposition.visual_impaired),
        ("a.ts", (), Disposition.visual_impaired),
        ("a.ts", ("eng",), Disposition.hearing_impaired),
        ("a.ts", ("qad", "eng"), 0),
        ("a.mp4", ("eng", "eng"), Disposition.visual_impaired | Disposition.default),
        ("a.mkv", (), Disposition.visual_impaired | Disposition.default),
        ("a.mkv", ("eng", "eng"), Disposition.comment),
    ],
)
def test_description_that_is_listed_first_is_passed_over(
    tmp_path, reference, name, languages, flags
):
    options = {"codec": "mp2", "languages": languages, "dispositions": (flags, 0)}
    path = write_with_sound(tmp_path / name, None, OTHER, SPEECH, **options)
    for choice in "auto", "en":
        assert_in_step(Heard(reference, path, choice))


def test_the_track_that_a_file_marks_as_its_default_is_read(tmp_path, reference):
    options = {"codec": "mp2", "dispositions": (0, Disposition.default)}
    assert_in_step(
        Heard(reference, write_with_sound(tmp_path / "a.mkv", None, OTHER, SPEECH, **options))
    )


def relisted(path, *audio):
    """Gives the programme map these audio tracks, each a stream type and its descriptors."""
    body = b"\xe1\0\xf0\0\x1b\xe1\0\xf0\0" + b"".join(
        bytes([kind, 0xE1, number, 0xF0, len(descriptors)]) + descriptors
        for number, (kind, descriptors) in enumerate(audio, 1)
    )
    return changed(path, lambda _: tables._packet(0x1000, 2, body), 0x1000)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (b"\x7f\2\6\x06", b""),  # DVB's supplementary audio: description, to be mixed.
        (b"\x0a\4und\0\x7f\5\6\x87eng", b"\x0a\4eng\3\x7f\2\6\x82"),  # It overrides the type.
        (b"\x6a\2\x80\x52", b"\x6a\2\x80\x42"),  # DVB's AC-3 component type.
        (b"\x81\3\x08\x28\x45", b"\x81\3\x08\x28\x05"),  # ATSC's bsmod.
        (b"\xcc\2\x80\xd2", b"\xcc\2\x80\xc2"),
    ],
)
def test_each_descriptor_that_marks_description_is_read(tmp_path, reference, first, second):
    path = write_with_sound(tmp_path / "a.ts", None, OTHER, SPEECH, codec="ac3")
    assert_in_step(Heard(reference, relisted(path, (0x81, first), (0x81, second))))
    assert Heard(reference, path, AUDIO_PID).stats.audio.endswith("PID 257")


@pytest.mark.parametrize(
    ("codec", "flags", "stream_type", "name"),
    [
        ("aac", "0", 0x04, "aac"),
        ("aac", "0", 0x11, "aac"),
        ("aac", "0", 0x06, "aac"),
        ("aac", "latm", 0x0F, "aac_latm"),
        ("mp2", "0", 0x0F, "MPEG audio"),
        ("mp2", "0", 0x81, "MPEG audio"),
        ("ac3", "0", 0x03, "ac3"),
        ("ac3", "0", 0x06, "ac3"),
        ("eac3", "0", 0x0F, "ac3"),
    ],
)
def test_the_data_decides_the_codec(tmp_path, reference, codec, flags, stream_type, name):
    options = {"codec": codec, "container_options": {"mpegts_flags": flags}}
    path = write_with_sound(tmp_path / "a.ts", None, SPEECH, **options)
    assert_in_step(heard := Heard(reference, relisted(path, (stream_type, b""))))
    assert name in heard.stats.audio and heard.stats.warnings == ()


@pytest.mark.parametrize(("codec", "found"), [("aac", "aac"), ("mp2", "mp3"), ("ac3", "ac3")])
def test_a_codec_is_recognised_in_packets_that_begin_inside_frames(tmp_path, codec, found):
    with av.open(str(write_with_sound(tmp_path / "a.ts", None, SPEECH, codec=codec))) as read:
        data = b"".join(map(bytes, read.demux(audio=0)))
    assert detect_codec([data[101:2101], data[2101:4201]]) == found
    assert detect_codec([random.Random(seed).randbytes(2100) for seed in (1, 2)]) is None


AC4 = 0x06, b"\x7f\2\x15\0"


def as_ac4(path, *others):
    """Makes the first track pass for AC-4, by its descriptor and its sync word."""
    return relisted(changed(path, lambda p: p.replace(b"\x0b\x77", b"\xac\x40")), AC4, *others)


@pytest.mark.parametrize("listed", [AC4, (0x81, b"")], ids=["labelled", "mislabelled"])
def test_sound_that_cannot_be_decoded_is_named_and_is_not_lost(tmp_path, listed):
    whole = stereo(sound.speech(20))
    plain = write_with_sound(tmp_path / "plain.ts", None, whole, codec="mp2", fps=5)
    path = as_ac4(write_with_sound(tmp_path / "a.ts", None, whole, codec="ac3", fps=5))
    for end, pair in ("source", (path, plain)), ("receiver", (plain, relisted(path, listed))):
        heard = Heard(*pair)
        assert heard.audio == Audio(reason=f"the {end}'s sound (ac4) cannot be decoded")
        assert heard.events == heard.source_events == []
    assert heard.stats.audio == "ac4 (not decoded), PID 257"
    assert heard.stats.warnings == ("its audio (ac4) cannot be decoded, and is not measured",)


def test_sound_that_cannot_be_decoded_is_lost_once_it_stops_arriving(tmp_path):
    whole = stereo(sound.speech(30))
    plain = write_with_sound(tmp_path / "plain.ts", None, whole, codec="mp2", fps=5)
    path = write_with_sound(tmp_path / "a.ts", None, whole, codec="ac3", fps=5)
    numbers = count()
    (event,) = Heard(plain, changed(as_ac4(path), lambda p: p * (next(numbers) < 500))).events
    assert event.detail.startswith("no audio arrives") and event.end == pytest.approx(30, abs=0.3)


def test_a_track_that_can_be_decoded_is_preferred(tmp_path, reference):
    path = write_with_sound(tmp_path / "a.ts", None, OTHER, SPEECH, codec="ac3")
    assert_in_step(Heard(reference, as_ac4(path, (0x81, b""))))


def test_an_mp4_track_without_a_decoder_is_not_lost(tmp_path, reference):
    path = write_with_sound(tmp_path / "a.mp4", None, SPEECH, codec="ac3")
    path.write_bytes(path.read_bytes().replace(b"ac-3", b"ac-4").replace(b"dac3", b"dac4"))
    heard = Heard(reference, path)
    assert heard.events == [] and "cannot be decoded" in heard.audio.reason


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="PyAV has no encoder for SMPTE 302M")
def test_dolby_e_in_place_of_samples_is_not_played_as_noise(tmp_path, reference):
    burst = np.zeros((2, 1920), np.float32)
    burst[:, 2:4] = np.array([[0xF872 - 0x10000, 28], [0x4E1F, 1000]]) / 0x8000  # SMPTE 337M.
    plain = write_with_sound(tmp_path / "a.mov", None, np.tile(burst, 250), codec="pcm_s16le")
    coding = ["-c:v", "copy", "-af", "asetnsamples=1920", "-c:a", "s302m", "-strict", "-2"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", plain, *coding, tmp_path / "a.ts"], check=True)
    heard = Heard(reference, tmp_path / "a.ts")
    assert heard.events == [] and "(s302m) cannot be decoded" in heard.audio.reason


@pytest.mark.parametrize(("name", "codec"), [("a.ts", "ac3"), ("a.ts", "eac3"), ("a.mp4", "ac3")])
def test_dialnorm_counts_in_the_loudness(tmp_path, reference, name, codec):
    right, faint = (
        write_with_sound(tmp_path / f"{level}{name}", None, SPEECH, codec=codec, dialnorm=-level)
        for level in (31, 11)
    )
    pairs = (reference, right), (right, reference), (reference, faint), (right, faint)
    changes_db = [Heard(*pair).audio.loudness_change_db for pair in pairs]
    assert changes_db == pytest.approx([0, 0, -20, -20], abs=0.3)


@pytest.mark.parametrize("choice", ["english", "", "-1", "8192", "on!"])
def test_a_bad_choice_is_refused(choice):
    with pytest.raises(SettingError, match="--audio must be auto, off, a language"):
        InputOptions(audio=choice)


def test_sound_follows_a_splice_to_another_codec(tmp_path, reference):
    parts = [
        write_with_sound(
            tmp_path / f"{at_s}.ts", None, sound.between(SPEECH, at_s, at_s + 5), codec=c
        )
        for at_s, c in ((0, "mp2"), (5, "ac3"))
    ]
    (joined := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert_in_step(heard := Heard(reference, joined))
    assert heard.windows[-1][1].offset_ms is not None and heard.stats.audio.startswith("ac3")


@pytest.mark.parametrize("damage", ["absent", "noise", "bits", "loss"])
def test_broken_audio_leaves_the_frames_as_they_are(tmp_path, damage):
    path, rng = write_with_sound(tmp_path / "a.ts", None, SPEECH, codec="ac3"), random.Random(1)
    whole = [(f.time_s, f.corrupt_packets) for f in read_frames(path)]
    changes = {
        "absent": lambda packet: b"",
        "noise": lambda packet: packet[:4] + rng.randbytes(184),
        "bits": lambda packet: packet[: (at := rng.randrange(4, 188))] + b"\xff" + packet[at + 1 :],
        "loss": lambda packet: packet * (rng.random() > 0.2),
    }
    frames = read_frames(changed(path, changes[damage]), audio="auto")
    assert [(f.time_s, f.corrupt_packets) for f in frames] == whole


def test_samples_that_are_not_numbers_cost_only_their_own_time(tmp_path, reference):
    broken = SPEECH.copy()
    broken[:, sound.RATE : sound.RATE + 9] = np.nan, np.inf, 1e30, 0, 0, 0, 0, 0, 0
    assert_in_step(
        Heard(reference, write_with_sound(tmp_path / "a.nut", None, broken, codec="pcm_f32le"))
    )


@pytest.mark.realtime
def test_a_looped_file_has_no_silence_at_its_join(tmp_path, monkeypatch):
    path = write_with_sound(tmp_path / "a.ts", None, stereo(sound.tone(1.7)), codec="mp2")
    clock_s = iter(np.arange(0, 1e4, 0.05))
    monkeypatch.setattr(time, "monotonic", lambda: float(next(clock_s)))
    monkeypatch.setattr(time, "sleep", lambda _: None)
    maker = EnvelopeMaker()
    with Player(str(path), InputOptions(audio="auto"), loop=True) as player:
        for frame in islice((item for item in player if not isinstance(item, NoSignal)), 250):
            maker.push(frame, frame.time_s)
    levels = np.hstack([unpack_sound(run)["levels"][:, 0] for run in maker.take()])
    assert len(levels) > 85 and levels.min() > -26


def write_hls(folder, kind):
    """A master playlist whose English sound is apart from the video, in segments of that kind."""
    source = write_with_sound(
        folder / ("whole.mp4" if kind == "fmp4" else "whole.ts"), None, SPEECH
    )
    options = {"hls_time": "2", "hls_playlist_type": "vod"}
    options["hls_segment_type"] = "fmp4" if kind == "fmp4" else "mpegts"
    options["avoid_negative_ts"] = "disabled"
    for name in "video", "audio":
        own = options | {"hls_fmp4_init_filename": f"{name}.mp4"}
        with (
            av.open(str(source)) as read,
            av.open(str(folder / f"{name}.m3u8"), "w", options=own) as out,
        ):
            stream = getattr(read.streams, name)[0]
            copy = out.add_stream_from_template(stream)
            for packet in read.demux(stream):
                if packet.size:
                    packet.stream = copy
                    out.mux(packet)
    for path in folder.glob("audio*.ts") if kind == "packed" else ():
        with av.open(str(path)) as segment:
            frames = [packet for packet in segment.demux() if packet.size]
            owner = b"com.apple.streaming.transportStreamTimestamp\0" + frames[0].pts.to_bytes(8)
            private = b"PRIV" + len(owner).to_bytes(4) + b"\0\0" + owner
            tag = b"ID3\4\0\0" + len(private).to_bytes(4) + private
            data = tag + b"".join(map(bytes, frames))
        path.write_bytes(data)
    (master := folder / "master.m3u8").write_text(
        "#EXTM3U\n"
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="De",LANGUAGE="de",URI="missing.m3u8"\n'
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="En",LANGUAGE="en",DEFAULT=YES,URI="audio.m3u8"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=1000,RESOLUTION=16x16,AUDIO="a"\nvideo.m3u8\n'
    )
    return master


@pytest.mark.parametrize("kind", ["mpegts", "fmp4", "packed"])
def test_hls_has_its_sound_in_a_rendition_of_its_own(tmp_path, reference, kind):
    write_hls(tmp_path, kind)
    with web_server(files_in(tmp_path)) as host:
        assert_in_step(heard := Heard(reference, f"http://{host}/master.m3u8"))
    assert heard.stats.audio == "aac stereo 48 kHz, en"


def test_a_recording_that_is_left_early_leaves_no_thread_for_its_sound(tmp_path):
    with Recording(str(write_hls(tmp_path, "mpegts")), InputOptions(audio="auto")) as recording:
        next(recording.frames())
    assert "rrvqm-audio" not in [thread.name for thread in threading.enumerate()]


def test_hls_sound_that_cannot_be_fetched_is_lost_and_spares_the_video(tmp_path, reference):
    master = write_hls(tmp_path, "mpegts")
    (tmp_path / "audio2.ts").unlink()
    heard = Heard(reference, master)
    (event,) = heard.events
    assert 3.8 < event.start < 4.8 and 5.3 < event.end < 6.2
    assert (heard.stats.frames, heard.stats.corrupt_packets) == (250, 0)
    (warning,) = Heard(reference, master, "deu").stats.warnings
    assert re.fullmatch(r"its audio is not read: cannot read missing.m3u8 .*", warning)
