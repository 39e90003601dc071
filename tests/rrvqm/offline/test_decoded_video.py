"""Comparing frames that the caller decodes."""

import itertools
import tempfile
import threading
import tracemalloc

import numpy as np
import pytest

from rrvqm import DecodedVideo, InputError, Picture, SettingError, compare
from rrvqm.offline import decoded_video
from rrvqm.offline import decoded_video as frame_spool
from tests.support.video import pictures, read_frames, write_clip


@pytest.fixture(scope="module")
def clip():
    return pictures(100)


@pytest.fixture(scope="module")
def pair(clip, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    return write_clip(folder / "a.y4m", clip), write_clip(folder / "b.mp4", clip[7:], crf=30)


def decoded(path):
    return [frame.picture for frame in read_frames(path)]


def in_one_buffer(clip):
    """A decoder that writes each frame over the last."""
    planes = tuple(np.empty_like(plane) for plane in (clip[0].y, clip[0].cb, clip[0].cr))
    for picture in clip:
        planes[0][:], planes[1][:], planes[2][:] = picture.y, picture.cb, picture.cr
        yield planes


def measures(result):
    """All but the bandwidth, since an agent also sends what it knows of a file's codec."""
    return {key: value for key, value in result.to_dict().items() if key != "bandwidth"}


FORMS = {
    "list": list,
    "generator": in_one_buffer,
    "function": lambda clip: lambda: in_one_buffer(clip),
    "milliseconds from 1000 s": lambda clip: (
        (picture, round(1000.0004 + number / 25, 3)) for number, picture in enumerate(clip)
    ),
}


@pytest.mark.parametrize("calibration", ["auto", "none"])
@pytest.mark.parametrize("form", FORMS)
def test_frames_score_as_their_file_does(pair, form, calibration, monkeypatch):
    monkeypatch.setattr(frame_spool, "_MEMORY_BYTES", 100_000)
    videos = (DecodedVideo(FORMS[form](decoded(path)), 25) for path in pair)
    result = compare(*videos, calibration=calibration, threads=3)

    assert measures(result) == measures(compare(*pair, calibration=calibration))


def test_a_gap_in_the_timestamps_keeps_the_delay(clip, tmp_path):
    kept = [number for number in range(100) if not 60 <= number < 63]
    shown, times = [clip[number] for number in kept], [number / 25 for number in kept]
    reference = DecodedVideo(clip, 25)
    result = compare(reference, DecodedVideo(zip(shown, times, strict=True), 25))

    assert (result.source_frames, result.events) == ((0, 100), ())
    assert result.vqm == compare(reference, write_clip(tmp_path / "a.mkv", shown, times=times)).vqm


def test_another_size_is_scaled_as_a_file_is(pair, tmp_path):
    small = [frame.scale(132, 108) for frame in read_frames(pair[1])]
    expected = compare(pair[0], write_clip(tmp_path / "small.y4m", small))
    result = compare(pair[0], DecodedVideo(iter(small), 25))

    assert result.calibration.delay_frames == -7
    assert result.vqm == pytest.approx(expected.vqm, abs=1e-3)


def test_deep_video_is_scored_on_the_same_scale(clip):
    deep = (Picture(*(4 * c.astype(np.uint16) for c in (p.y, p.cb, p.cr)), depth=10) for p in clip)

    assert compare(DecodedVideo(clip, 25), DecodedVideo(deep, 25)).vqm == pytest.approx(0, abs=1e-6)


def test_the_decoder_runs_on_the_callers_thread_and_is_closed(clip):
    threads, running = set(), []

    def decode():
        running.append(True)
        try:
            for picture in clip:
                threads.add(threading.get_ident())
                yield picture
        finally:
            running.pop()

    def cancel(progress):
        if progress.stage == "scoring":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as _raised:
        compare(DecodedVideo(decode, 25), DecodedVideo(decode, 25), threads=4, progress=cancel)

    assert (threads, running) == ({threading.get_ident()}, [])


def test_the_decoders_own_error_reaches_the_caller(clip):
    def decode():
        yield from clip[:20]
        raise OSError("the capture card has gone")

    with pytest.raises(OSError, match="capture card"):
        compare(DecodedVideo(clip, 25), DecodedVideo(decode(), 25))


def test_a_generator_serves_one_comparison(clip):
    reference, processed = DecodedVideo(clip, 25), DecodedVideo(iter(clip), 25, name="capture")
    with pytest.raises(InputError):
        compare("absent.y4m", processed)

    assert compare(reference, processed).vqm == 0
    with pytest.raises(SettingError, match="capture: its frames can be read only once"):
        compare(reference, processed)


def test_an_endless_reference_is_left_unfinished(clip, monkeypatch):
    monkeypatch.setattr(decoded_video, "_COUNT_REST_S", 0.0)
    endless = DecodedVideo(itertools.cycle(clip), 25)
    [rest] = compare(endless, DecodedVideo(clip[:50], 25), calibration="none").unscored

    assert (rest.input, rest.start, rest.at_least) == ("reference", 2, True)


def test_a_long_generator_is_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(frame_spool, "_MEMORY_BYTES", 100_000)
    clip = pictures(1000, seed=8)
    compare(DecodedVideo(clip[:100], 25), DecodedVideo(clip[:100], 25), threads=1)
    tracemalloc.start()
    try:
        result = compare(DecodedVideo(iter(clip), 25), DecodedVideo(iter(clip), 25), threads=1)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert result.source_frames == (0, 1000)
    assert peak_bytes < sum(picture.nbytes for picture in clip) / 2


def test_nowhere_to_keep_the_start_is_an_input_error(clip, tmp_path, monkeypatch):
    monkeypatch.setattr(frame_spool, "_MEMORY_BYTES", 100_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match=r"^the processed video: cannot keep its start in"):
        compare(DecodedVideo(clip, 25), DecodedVideo(iter(clip), 25))


Y, C = np.zeros((144, 176), np.uint8), np.zeros((72, 88), np.uint8)
DEEP = [np.full(plane.shape, 1024, np.uint16) for plane in (Y, C, C)]


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([], "it has no frames"),
        ([np.zeros((144, 176, 3), np.uint8)], "frame 0: it must be a Picture or a tuple"),
        ([(Y, C, C), (Y, C, C[:-1])], "frame 1: Cb and Cr must both be"),
        ([(Y, C[:, :80], C[:, :80])], "Cb and Cr must both be"),
        ([(Y.ravel(), C, C)], r"must be \(rows, columns\)"),
        ([([[1, 2], [3]], C, C)], "rows all have one length"),
        ([(Y[:0], C[:0], C[:0])], "from 1 to 8192"),
        ([(Y / 255, C, C)], "must be uint8, not float64"),
        ([tuple(DEEP)], "give a Picture with its depth"),
        ([Picture(*DEEP, depth=10)], "1024, which does not fit 10 bits"),
        ([Picture(Y, C, C, depth=7)], "depth must be from 8 to 16"),
        ([((Y, C, C), float("nan"))], "must be a number of seconds"),
        ([((Y, C, C), 0.08), ((Y, C, C), 0.04)], "frame 1: its timestamp does not rise"),
        ([((Y, C, C), 0), ((Y, C, C), 40)], "give timestamps in seconds"),
    ],
)
def test_a_bad_frame_is_named(clip, items, cause):
    with pytest.raises(InputError, match=f"^capture: .*{cause}"):
        compare(DecodedVideo(clip, 25), DecodedVideo(items, 25, name="capture"))


@pytest.mark.parametrize(("frames", "fps", "name"), [("a.mp4", 25, "frames"), ([], 0, "fps")])
def test_a_bad_argument_is_named(frames, fps, name):
    with pytest.raises(SettingError, match=f"^{name} must be"):
        DecodedVideo(frames, fps)
