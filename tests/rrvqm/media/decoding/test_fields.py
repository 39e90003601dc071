"""HEVC with a picture for each field."""

import pytest

from rrvqm.picture import Picture
from tests.rrvqm.media.checks import assert_same_pictures, places, planes, remux
from tests.support.video import pictures, read_frames, write_clip


def as_fields(path, clip, order, rate=50, more=""):
    parities = (0, 1) if order == "tff" else (1, 0)
    fields = [Picture(*(p[n::2].copy() for p in planes(frame))) for frame in clip for n in parities]
    return flagged(path, fields, order, rate, more)


def flagged(path, clip, order, rate, more=""):
    x265 = f"log-level=none:pools=none:lossless=1:keyint=20:scenecut=0:interlace={order}{more}"
    options = {"preset": "ultrafast", "x265-params": x265}
    return write_clip(path, clip, rate, codec="libx265", options=options)


@pytest.mark.parametrize("suffix", ["ts", "mp4", "hevc"])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_fields_are_woven(tmp_path, clip, order, suffix, caplog):
    frames = read_frames(as_fields(tmp_path / f"a.{suffix}", clip, order))
    assert_same_pictures(frames, clip)
    assert places(frames) == list(range(len(clip)))
    assert {(frame.fps, frame.interlaced) for frame in frames} == {(25, True)}
    assert not caplog.text


@pytest.mark.parametrize("lost", [(50,), (51,), (51, 52)])
def test_a_lost_field_costs_its_frame_and_keeps_the_pairs(tmp_path, clip, lost):
    whole = as_fields(tmp_path / "a.ts", clip, "tff", more=":keyint=1")
    lossy = remux(whole, tmp_path / "b.ts", lambda p: [q for n, q in enumerate(p) if n not in lost])
    kept = [n for n in range(len(clip)) if 2 * n not in lost and 2 * n + 1 not in lost]
    frames = read_frames(lossy)
    assert places(frames) == kept
    assert_same_pictures(frames, [clip[n] for n in kept])


def test_whole_frames_that_an_encoder_calls_fields_stay_frames(tmp_path, clip):
    assert_same_pictures(read_frames(flagged(tmp_path / "a.ts", clip, "tff", 25)), clip)


def test_two_lost_fields_are_noticed_when_the_header_counts_frames(tmp_path):
    clip = pictures(40, 128, 64)
    fields = [Picture(*(p[n::2].copy() for p in planes(frame))) for frame in clip for n in (0, 1)]
    whole = flagged(tmp_path / "a.ts", fields, "tff", 50, ":keyint=1:fps=25")
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda p: p[:51] + p[53:]))
    assert_same_pictures(frames, clip[:25] + clip[27:])


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("more", ["", ":open-gop=0:radl=1:bframes=3:min-keyint=20"])
def test_a_stream_that_is_joined_at_a_second_field_keeps_its_pairs(tmp_path, clip, order, more):
    whole = as_fields(tmp_path / "a.ts", clip, order, more=more)
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda packets: packets[5:]))
    assert_same_pictures(frames, clip[10:])
    assert {frame.top_field_first for frame in frames} == {order == "tff"}
