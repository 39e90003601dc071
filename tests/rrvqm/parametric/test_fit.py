import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.errors import InputError
from rrvqm.parametric.curves import Shape
from rrvqm.parametric.estimate import Encoding, estimate_quality
from rrvqm.parametric.fit import Point, fit_shape
from rrvqm.parametric.scope import FORMATS

CIF = FORMATS["cif"]
RATES = np.geomspace(30e3, 3e6, 12).tolist()


def points_on(codec, shape):
    return [Point(rate, estimate_quality(Encoding(codec, CIF, shape), rate).mos) for rate in RATES]


@given(st.sampled_from(["mpeg2", "h264"]), st.floats(0.1, 3), st.floats(0.7, 3))
def test_a_curves_own_points_give_its_coefficients(codec, v4, v5):
    fit = fit_shape(points_on(codec, Shape(v4, v5)), codec, CIF)
    assert fit.shape == pytest.approx((v4, v5), rel=1e-4)
    assert fit.rms_error < 1e-5


def test_scatter_is_reported_and_barely_moves_the_fit():
    points = points_on("mpeg2", Shape(0.67, 1.36))
    scattered = [Point(rate, mos + 0.05 * (-1) ** i) for i, (rate, mos) in enumerate(points)]
    fit = fit_shape(scattered, "mpeg2", CIF)
    assert fit.shape == pytest.approx((0.67, 1.36), rel=0.03)
    assert fit.rms_error == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    ("points", "named"),
    [
        ([], "two or more"),
        ([(1e6, 3), (1e6, 4)], "two or more"),
        ([(1e6, 5), (2e6, 5)], "two or more"),
        ([(1e6, 4), (2e6, 3), (3e6, 2)], "rises"),
        ([(1e6, 3), (2e6, float("nan"))], "off the scale"),
    ],
)
def test_points_that_fix_no_curve_are_refused(points, named):
    with pytest.raises(InputError, match=named):
        fit_shape([Point(*point) for point in points], "mpeg2", CIF)
