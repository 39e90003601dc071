"""A lock that proves wrong is retracted in `compare`, as it is live."""

import numpy as np
import pytest

import rrvqm
from rrvqm.picture import Picture
from tests.support.impairments import frames_of, shifted
from tests.support.simulation import Simulation
from tests.support.video import pictures

STRIPED_S = 16


@pytest.fixture(scope="module")
def pair():
    """Shifted down throughout, which only shows once the upright stripes give way to a scene."""
    film = pictures(600, seed=8)
    stripes = [
        Picture(np.repeat(p.y[p.height // 2][None], p.height, axis=0), p.cb, p.cr)
        for p in film[: 25 * STRIPED_S]
    ]
    source = stripes + film[len(stripes) :]
    return source, [shifted(picture, 0, 2) for picture in source]


def compare(source, shown):
    return rrvqm.compare(*(rrvqm.DecodedVideo(video, 25) for video in (source, shown)))


def test_the_window_starts_again_as_it_does_live(pair):
    live = Simulation(frames_of(pair[0]), frames_of(pair[1])).run()

    for scores in compare(*pair).timeline, live.scores:
        before = [score for score in scores if score.calibration.shift_y == 0]
        after = [score for score in scores if score.calibration.shift_y == 2]
        assert after[0].window_s < 3 and after[0].source_frames[0] >= before[-1].source_frames[1]
        assert {score.vqm for score in after} == {0}


def test_the_windows_slices_are_left_out_of_the_whole_and_listed(pair):
    result = compare(*pair)

    (gap,) = (stretch for stretch in result.unscored if stretch.input == "reference")
    assert gap.start == pytest.approx(STRIPED_S - 8, abs=1.5)
    assert STRIPED_S <= gap.start + gap.seconds < STRIPED_S + 2.5
    assert result.coverage == pytest.approx(1 - gap.seconds / 24, abs=0.001)
    assert [s.time for s in result.timeline if gap.start < s.time < gap.start + gap.seconds] == []
    assert result.calibration.warnings == ("a lock proved wrong, so 8.0 s were left out",)


def test_with_too_little_else_left_the_score_is_uncertain_and_has_a_warning(pair, monkeypatch):
    # The first pass would see the whole of a clip that fits in one window.
    monkeypatch.setattr("rrvqm.offline.survey._MAX_PROVISIONAL_S", 1.0)
    result = compare(*(video[25 * (STRIPED_S - 6) : 25 * (STRIPED_S + 2)] for video in pair))

    assert result.calibration.uncertain
    assert ["misaligned frames may count" in text for text in result.calibration.warnings] == [True]
