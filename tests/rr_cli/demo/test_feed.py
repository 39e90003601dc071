import io
from contextlib import closing
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

import rrvqm
from rr_cli.demo import feed, schedule
from rr_cli.demo.feed import RECEIVERS, Chain, Footage, NutPacker, Y4mPacker
from rr_cli.demo.scene import Soundtrack, sample_at
from rrvqm.media import Recording
from tests.support.video import pictures, read_frames, write_clip

BAR = 30
FAULTS = schedule.PHASES[1::2]
SOUND_FAULTS = [phase for phase in FAULTS if phase.muted or phase.sound_delay_s]
PICTURE_FAULTS = [phase for phase in FAULTS if phase not in SOUND_FAULTS]


@pytest.fixture(scope="module")
def clip():
    return pictures(75, 320, 180)


def is_spoilt(path, clip, bar):
    """Whether the middle second differs from the clip far more than the other two do."""
    got = {round(f.time_s * 25): f.picture.y[bar : bar + 180] for f in read_frames(path)}

    def error(numbers):
        return max(np.abs(got[n].astype(int) - clip[n].y).mean() for n in numbers if n in got)

    return error(range(25, 50)) > 2 * max(error(range(25)), error(range(50, 75)))


@pytest.mark.parametrize("phase", PICTURE_FAULTS, ids=lambda phase: phase.caption)
def test_each_fault_spoils_the_pictures_below_it_and_then_passes(tmp_path, clip, phase):
    with closing(Chain(feed.Footage(320, 180, Fraction(25), iter(clip)))) as chain:
        sent = [
            chain.transmit(picture, number, phase if 25 <= number < 50 else schedule.CLEAN)
            for number, picture in enumerate(clip)
        ]
    spoilt = set()
    for place, name in enumerate(RECEIVERS):
        path = tmp_path / f"{name}.ts"
        path.write_bytes(b"".join(datagram for frame in sent for datagram in frame[place]))
        if is_spoilt(path, clip, BAR if name == "letterboxed" else 0):
            spoilt.add(name)
    assert spoilt == (set(RECEIVERS) if phase.bitrate_share < 1 else {"troubled"})


def streams(clip, phase_of, soundtrack, fps=Fraction(25)):
    """For each receiver, the bytes that are sent with each frame."""
    programme = feed.Footage(clip[0].width, clip[0].height, fps, iter(clip))
    with closing(Chain(programme, soundtrack)) as chain:
        sent = [chain.transmit(one, number, phase_of(number)) for number, one in enumerate(clip)]
    return {name: [b"".join(one[place]) for one in sent] for place, name in enumerate(RECEIVERS)}


def packets(pieces, kind):
    with av.open(io.BytesIO(b"".join(pieces))) as stream:
        return [one for one in stream.demux() if one.size and one.stream.type == kind]


@pytest.mark.parametrize("fps", [Fraction(5), Fraction(25), Fraction(60_000, 1001)], ids=str)
@pytest.mark.parametrize("phase", [schedule.CLEAN, *SOUND_FAULTS], ids=lambda phase: phase.caption)
def test_sound_neither_changes_a_picture_nor_holds_it_back(phase, fps):
    small = pictures(20, 96, 64)
    plain = streams(small, lambda _: schedule.CLEAN, None, fps)
    for name, pieces in streams(small, lambda _: phase, Soundtrack(), fps).items():
        assert packets(pieces, "audio") and not packets(plain[name], "audio")
        video, expected = packets(pieces, "video"), packets(plain[name], "video")
        assert [(one.pts, bytes(one)) for one in video] == [(e.pts, bytes(e)) for e in expected]
        ends = np.cumsum([len(piece) for piece in pieces])
        assert list(np.searchsorted(ends, [one.pos for one in video], "right")) == [*range(20)]


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Compares what a receiver gets with the source's pipe. The fault begins after `clean_s`."""
    folder, clip = tmp_path_factory.mktemp("sound"), pictures(250)
    with closing(NutPacker(feed.Footage(176, 144, Fraction(25), iter(clip)), Soundtrack())) as p:
        (folder / "source.nut").write_bytes(b"".join(map(p.pack, clip, range(len(clip)))))

    def measure(name, phase, clean_s=0):
        sent = streams(clip, lambda n: schedule.CLEAN if n < 25 * clean_s else phase, Soundtrack())
        (folder / "received.ts").write_bytes(b"".join(sent[name]))
        return rrvqm.compare(folder / "source.nut", folder / "received.ts")

    return measure


@pytest.mark.parametrize(
    ("name", "offset_ms"), [("encoder", 0), ("letterboxed", 0), ("troubled", 400)]
)
def test_only_the_troubled_receivers_sound_is_late(measured, name, offset_ms):
    result = measured(name, next(phase for phase in SOUND_FAULTS if phase.sound_delay_s))
    assert result.audio.offset_ms == pytest.approx(offset_ms, abs=3)
    assert result.audio.loudness_change_db == pytest.approx(0, abs=1)
    assert not [event for event in result.events if event.type.startswith("audio")]


def test_muted_sound_is_lost_sound(measured):
    result = measured("troubled", next(phase for phase in SOUND_FAULTS if phase.muted), clean_s=4)
    assert [event.type for event in result.events] == ["audio_lost"]


def test_a_users_file_is_made_fit_for_the_encoder_and_looped(tmp_path):
    clip = pictures(3, 1280, 720)
    path = write_clip(tmp_path / "a.mkv", clip, 50, pixel_format="yuv422p10le")
    with Recording(str(path)) as recording:
        programme = feed.looped(recording)
        shown = list(islice(programme.pictures, 4))
    assert (programme.width, programme.height, programme.fps) == (496, 278, 50)
    assert (shown[0].y.shape, shown[0].cb.shape, shown[0].depth) == ((278, 496), (139, 248), 8)
    assert shown[0].y.mean() == pytest.approx(clip[0].y.mean(), abs=1)
    assert np.array_equal(shown[3].y, shown[0].y)


@pytest.mark.parametrize("fps", [Fraction(5), Fraction(25), Fraction(60_000, 1001)], ids=str)
@pytest.mark.parametrize("has_sound", [False, True])
def test_each_picture_is_in_the_pipe_at_once_and_unchanged(tmp_path, fps, has_sound):
    clip, path = pictures(20, 66, 50), tmp_path / "pipe"
    footage = Footage(66, 50, fps, iter(clip))
    with closing(NutPacker(footage, Soundtrack()) if has_sound else Y4mPacker(footage)) as packer:
        sent = [packer.pack(picture, number) for number, picture in enumerate(clip)]
    assert all(one.y.tobytes() in data for one, data in zip(clip, sent, strict=True))
    path.write_bytes(b"".join(sent))
    for frame, picture in zip(read_frames(path), clip, strict=True):
        assert frame.fps == fps and np.array_equal(frame.picture.cr, picture.cr)
    if has_sound:
        with av.open(path) as pipe:
            heard = np.hstack([frame.to_ndarray() for frame in pipe.decode(audio=0)]).reshape(-1, 2)
        assert len(heard) >= sample_at(19, fps)
        assert np.array_equal(heard, Soundtrack().samples(0, len(heard)))
