import av
import pytest

from rr_cli.demo.encoder import video_frame
from rrvqm.errors import InputError
from tests.rrvqm.media.checks import assert_same_pictures
from tests.support.video import read_frames


def test_cover_art_is_not_the_video(tmp_path, clip):
    path = tmp_path / "a.mp4"
    with av.open(str(path), "w") as output:
        cover = output.add_stream("mjpeg", width=320, height=320, pix_fmt="yuvj420p")
        cover.disposition = av.stream.Disposition.attached_pic
        video = output.add_stream("libx264", 25, {"crf": "0"}, width=96, height=64)
        output.mux(cover.encode(video_frame(clip[0])) + cover.encode(None))
        for picture in clip:
            output.mux(video.encode(video_frame(picture)))
        output.mux(video.encode(None))
    with av.open(str(path)) as written:
        assert len(written.streams.video) == 2
    assert_same_pictures(read_frames(path), clip)


def test_several_programmes_are_listed_and_chosen_by_pid(tmp_path, clip):
    path = tmp_path / "a.ts"
    with av.open(str(path), "w") as output:
        streams = [
            output.add_stream("libx264", 25, {"crf": "0"}, width=96, height=64) for _ in "ab"
        ]
        for pair in [*zip(clip, clip[::-1], strict=True), (None, None)]:
            for stream, picture in zip(streams, pair, strict=True):
                output.mux(stream.encode(picture and video_frame(picture)))
    with pytest.raises(InputError, match=r"several.*--pid from 256 \(h264 96x64\), 257 \(h264"):
        read_frames(path)
    with pytest.raises(InputError, match=r"no video on PID 300.*256.*257"):
        read_frames(path, pid=300)
    assert_same_pictures(read_frames(path, pid=257), clip[::-1])
