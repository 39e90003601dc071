import pytest

from rrvqm.model.pooling import SliceValues, mos, pool, rating


def value(si_loss=0.0, hv_loss=0.0, hv_gain=0.0, si_gain=0.0, spread=(0.0,), extreme=(0.0,)):
    return SliceValues(si_loss, hv_loss, hv_gain, si_gain, 0.0, spread, extreme)


def test_a_level_rounds_halves_up():
    # The 10% level of 26 values is at index 2.5, where Python's round would go down.
    quality = pool([value(si_loss=-n / 100) for n in range(26)])
    assert quality.parameters["si_loss"] == -0.22


def test_clipping_subtracts_the_threshold():
    parameters = pool([value(hv_loss=-0.5, si_gain=0.1, spread=(1.0,))]).parameters
    assert parameters["hv_loss"] == pytest.approx(0.19)
    assert parameters["si_gain"] == pytest.approx(0.096)
    assert parameters["chroma_spread"] == pytest.approx(0.4)


def test_sharpening_is_capped_and_never_beats_the_source():
    quality = pool([value(si_gain=0.5)])
    assert (quality.parameters["si_gain"], quality.vqm) == (0.14, 0)


def test_scores_over_one_are_crushed():
    assert pool([value(hv_gain=2 / 0.2483)]).vqm == pytest.approx(1.2)


def test_chroma_extreme_is_a_deviation_over_frames():
    assert pool([value(extreme=(1, 2)), value(extreme=(3,))]).parameters["chroma_extreme"] == 1
    assert pool([value(extreme=(9,))]).parameters["chroma_extreme"] == 0


def test_there_is_no_score_of_nothing():
    with pytest.raises(ValueError, match="no slices"):
        pool([])


@pytest.mark.parametrize(
    ("vqm", "opinion", "word"),
    [
        (0, 5, "excellent"),
        (0.2, 4.2, "good"),
        (0.4, 3.4, "fair"),
        (0.79, 1.84, "poor"),
        (0.8, 1.8, "bad"),
        (1.4, 1, "bad"),
    ],
)
def test_the_scales(vqm, opinion, word):
    assert (mos(vqm), rating(vqm)) == (pytest.approx(opinion), word)
