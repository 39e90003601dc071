import pytest

from rrvqm.mpqm.report import mpsnr, quality


def test_a_distortion_is_given_on_both_of_the_papers_scales():
    assert [quality(e) for e in (0, 1, 100)] == pytest.approx([5, 5 / 1.623, 1])
    assert (mpsnr(2.55), mpsnr(0)) == (pytest.approx(40), None)
