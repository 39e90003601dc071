"""`compare` gives no score to a picture that it cannot line up."""

import pytest

import rrvqm
from rrvqm.errors import AlignmentError
from tests.support.chains import filtered
from tests.support.video import pictures, write_clip


def test_a_turned_picture_is_refused_with_what_to_try(tmp_path):
    clip = pictures(125, 320, 180, seed=2)
    reference = write_clip(tmp_path / "reference.y4m", clip)
    turned = write_clip(tmp_path / "turned.mp4", filtered(clip, "rotate=3*PI/180"), crf=26)

    with pytest.raises(AlignmentError, match=r"matches the source in time.*take the video from"):
        rrvqm.compare(reference, turned)
