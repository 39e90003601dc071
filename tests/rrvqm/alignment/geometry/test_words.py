import pytest

from rrvqm.alignment.geometry.words import framing_words, lost_share
from rrvqm.geometry import Geometry, Registration


@pytest.mark.parametrize(
    ("edges", "size", "words"),
    [
        ((0, 0, 360, 640), (640, 360), "fills the frame"),
        ((0.2, -0.2, 360.2, 640), (640, 360), "fills the frame"),
        ((60, 0, 420, 640), (640, 480), "letterboxed"),
        ((0, 80, 360, 560), (640, 360), "pillarboxed"),
        ((45, 80, 315, 560), (640, 360), "letterboxed, pillarboxed"),
        ((0, 0, 1080, 1920), (1920, 1088), "8 pixels added at the bottom"),
    ],
)
def test_a_picture_that_is_all_shown(edges, size, words):
    registration = Registration(Geometry(*edges), *size)
    assert framing_words(registration) == words
    assert lost_share(registration) < 0.001


@pytest.mark.parametrize(
    ("edges", "size", "words", "percent", "shown"),
    [
        ((0, -8, 576, 712), (704, 576), "cropped at the sides", 2, 704 / 720),
        ((-5, -10, 395, 790), (780, 390), "2.5% overscan", 5, 0.975**2),
        ((-10, -20, 390, 780), (760, 380), "5% overscan", 10, 0.95**2),
        ((-40, -80, 360, 720), (640, 320), "20% zoom", 36, 0.8**2),
        ((0, -80, 360, 560), (480, 360), "centre cut", 25, 0.75),
        ((0, 30, 360, 670), (640, 360), "shifted 30 pixels right", 4.5, 610 / 640),
        ((-18, 0, 342, 640), (640, 360), "shifted 18 pixels up", 5, 0.95),
    ],
)
def test_a_picture_that_is_partly_lost(edges, size, words, percent, shown):
    registration = Registration(Geometry(*edges), *size)
    assert framing_words(registration) == f"{words}; {percent}% of the picture is not shown"
    assert lost_share(registration) == pytest.approx(1 - shown, abs=1e-4)


def test_a_picture_outside_the_frame_is_all_lost():
    assert lost_share(Registration(Geometry(0, 700, 360, 1340), 640, 360)) == 1
