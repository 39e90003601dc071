from contextlib import closing
from fractions import Fraction

import av
import numpy as np
import pytest

from rr_cli.demo.footage import Footage
from rr_cli.demo.soundtrack import Soundtrack, sample_at
from rr_cli.demo.source_pipe import NutPacker, Y4mPacker
from tests.support.video import pictures, read_frames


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
