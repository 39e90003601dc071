import av
import pytest

from rr_cli.demo.encoder import video_frame
from rrvqm.errors import InputError
from rrvqm.media import Recording
from tests.support.video import read_frames


def write_images(folder, names, clip):
    folder.mkdir(exist_ok=True)
    for name, picture in zip(names, clip, strict=False):
        codec = av.CodecContext.create("png", "w")
        codec.width, codec.height, codec.pix_fmt = picture.width, picture.height, "rgb24"
        (folder / name).write_bytes(bytes(codec.encode(video_frame(picture))[0]))


@pytest.mark.parametrize(
    ("pattern", "first"), [("%04d.png", 1), ("shot.%d.png", 95), ("%06d.png", 86400)]
)
def test_a_sequence_starts_at_its_lowest_number(tmp_path, clip, pattern, first):
    folder = tmp_path / "100%d"
    names = [pattern % n for n in range(first, first + 12)]
    write_images(folder, names, clip)
    frames = read_frames(folder / pattern, fps=24)
    assert [f.time_s for f in frames] == pytest.approx([n / 24 for n in range(12)])
    for frame, picture in zip(frames, clip, strict=False):
        assert abs(frame.picture.y.astype(int) - picture.y).mean() < 2


def test_a_missing_image_and_the_missing_rate_are_named(tmp_path, clip, caplog):
    write_images(tmp_path, [f"{n:02}.png" for n in (1, 2, 3, 4, 5, 6, 8, 9)], clip)
    assert len(read_frames(tmp_path / "%02d.png")) == 6
    assert "image 7 is missing, so 2 more are not read" in caplog.text
    assert "has no frame rate" in caplog.text
    with pytest.raises(InputError, match="no such file"):
        Recording(str(tmp_path / "%03d.png"))
