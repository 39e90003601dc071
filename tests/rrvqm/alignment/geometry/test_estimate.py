from dataclasses import replace

import pytest

from rrvqm.alignment.geometry.estimate import FitContext, GeometryEstimate, weigh_fit
from rrvqm.alignment.geometry.words import diagnose
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.wire.messages import FitErrors, GeometryFinding, GeometryFit

VIDEO = VideoFormat(640, 360, (25, 1))
WHOLE = Registration.whole(640, 360)


def bars(top, bottom=315.0):
    return Registration(Geometry(top, 0.0, bottom, 640.0), 640, 360)


LETTERBOX = bars(45.0)


def fit(registration, gain=1.0, error=1.0, **fields):
    """`gain` is how much worse the geometry in use fits. A chance match has an error of 20."""
    errors, in_use = FitErrors(error, error), FitErrors(gain * error, gain * error)
    fields.setdefault("deviations", (0.05, 0.05))
    return GeometryFit(registration, 0, errors, in_use, FitErrors(20.0, 20.0), **fields)


def after(*fits, start=None, **context):
    """The estimate after fits that each rest on a second of their own."""
    estimate = start or GeometryEstimate()
    for each in fits:
        first = estimate.measured.frames[1] + 1 if estimate.measured else 0
        first = estimate.rival.frames[1] + 1 if estimate.rival else first
        known = FitContext(VIDEO, VIDEO, estimate.registration or WHOLE)
        finding = GeometryFinding(1, (first, first + 24), each)
        estimate = weigh_fit(estimate, finding, replace(known, **context))
    return estimate


PLAIN = after(fit(WHOLE))
BOXED = after(fit(LETTERBOX, gain=10), *[fit(LETTERBOX)] * 3)


def test_a_picture_that_fills_the_frame_is_confirmed_and_not_registered():
    assert PLAIN.certain and PLAIN.settled
    assert PLAIN.placement is None


def test_a_clear_fit_is_taken_up_at_once_and_used_after_another():
    moved = after(fit(LETTERBOX, gain=10), start=PLAIN)
    assert (moved.registration, moved.moves, moved.usable) == (LETTERBOX, 1, False)
    assert after(fit(LETTERBOX), start=moved).certain


def test_a_modest_gain_needs_a_second_fit_that_agrees():
    doubted = after(fit(LETTERBOX, gain=1.6), start=PLAIN)
    assert doubted.registration is None and not doubted.certain

    confirmed = after(fit(LETTERBOX, gain=1.6), start=doubted)
    assert (confirmed.registration, confirmed.first_frame) == (LETTERBOX, doubted.rival.frames[0])
    assert after(fit(bars(20.0), gain=1.6), start=doubted).registration is None


@pytest.mark.parametrize(
    ("damaged", "context"),
    [
        (fit(bars(52.0), gain=1.05), {}),
        (fit(bars(52.0), gain=1.6), {"is_losing_packets": True}),
        (fit(bars(52.0), gain=3, error=19), {}),
        (fit(bars(45.8), gain=1.2), {"is_losing_packets": True}),
        (None, {}),
    ],
    ids=["little gain", "packet loss", "no match", "slight move under packet loss", "no fit"],
)
def test_damage_neither_moves_a_geometry_nor_stops_its_scores(damaged, context):
    estimate = after(*[damaged] * 6, start=BOXED, **context)
    assert estimate.registration == LETTERBOX
    assert estimate.usable and not estimate.is_unregistered


def test_a_slight_change_is_followed_once_two_fits_agree():
    slight = fit(bars(46.0), gain=1.5)
    assert after(slight, start=BOXED).registration == LETTERBOX
    followed = after(slight, slight, start=BOXED)
    assert (followed.registration, followed.moves) == (bars(46.0), BOXED.moves)


def test_a_picture_that_no_fit_places_is_diagnosed_unless_packets_are_being_lost():
    failures = [fit(LETTERBOX, error=19)] * 5
    assert "--pin geometry" in diagnose(after(*failures))
    assert after(*failures, is_losing_packets=True).usable


def test_one_warped_fit_proves_nothing_and_several_stop_the_scores_until_it_is_over():
    warped = fit(WHOLE, warp_pixels=5.0)
    assert after(warped, start=PLAIN).usable

    turned = after(warped, warped, warped, start=PLAIN)
    assert not turned.usable and "turned" in diagnose(turned)
    assert after(fit(WHOLE), start=turned).is_unregistered
    assert after(*[fit(WHOLE)] * 6, start=turned).certain


def test_no_fit_moves_a_pinned_geometry():
    pinned = GeometryEstimate(registration=LETTERBOX, pinned=True)
    estimate = after(*[fit(WHOLE, gain=10, warp_pixels=5.0)] * 4, start=pinned)
    assert estimate.registration == LETTERBOX and estimate.certain


def test_errors_at_the_ends_of_the_wires_range_are_weighed_like_any_others():
    assert after(fit(LETTERBOX, gain=1e300, error=1e-300)).registration == LETTERBOX
