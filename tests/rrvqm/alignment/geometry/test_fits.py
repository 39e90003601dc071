import pytest

from rrvqm.alignment.geometry.fits import MeasuredGeometry, distance, is_shift, nearest_shift
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.wire.codec import decode_from_server, encode
from rrvqm.wire.messages import Guidance, Placement

VIDEO = VideoFormat(640, 360, (25, 1))


def at(*edges, size=(640, 360)):
    return Registration(Geometry(*map(float, edges)), *size)


def measured(*edges, deviation=0.05, frames=(0, 24)):
    return MeasuredGeometry(at(*edges), (deviation, deviation), frames)


@pytest.mark.parametrize(
    ("found", "snapped"),
    [
        ((0.1, -0.1, 360.2, 639.9), (0, 0, 360, 640)),
        ((-1.9, 4.2, 358.1, 643.8), (-2, 4, 358, 644)),
        ((45.05, 0.2, 314.96, 640.1), (45, 0, 315, 640)),
        ((-10.59, -16.84, 370.59, 656.84), (-10.59, -16.84, 370.59, 656.84)),
    ],
    ids=["whole", "shifted", "letterbox", "overscan stays as found"],
)
def test_a_fit_is_snapped_to_the_simplest_geometry_within_its_error(found, snapped):
    assert measured(*found).snapped(VIDEO, VIDEO) == at(*snapped)


def test_a_vague_fit_is_snapped_from_further_than_a_precise_one():
    edges = 0, -0.9, 360, 640.9
    assert measured(*edges, deviation=0.5).snapped(VIDEO, VIDEO).is_whole
    assert not measured(*edges).snapped(VIDEO, VIDEO).is_whole


def test_snapping_is_in_the_receivers_present_size():
    smaller = VideoFormat(320, 180, (25, 1))
    snapped = measured(44.05, 0, 316, 640).snapped(VIDEO, smaller)
    assert snapped == at(22, 0, 158, 320, size=(320, 180))


def test_the_mean_leans_to_the_more_precise_fit_and_is_surer_than_either():
    precise = measured(45.0, 0, 315, 640, deviation=0.1)
    mean = precise.with_fit(measured(45.2, 0, 315, 640, deviation=0.2, frames=(25, 49)), VIDEO)

    assert 45 < mean.registration.geometry.top < 45.07
    assert max(mean.deviations) < 0.1
    assert (mean.fits, mean.frames) == (2, (25, 49))


def test_fits_that_disagree_make_a_mean_that_is_less_sure():
    mean = measured(45, 0, 315, 640).with_fit(measured(46, 0, 315, 640, frames=(25, 49)), VIDEO)
    down, across = mean.deviations
    assert down > 0.05 > across


def test_a_second_fit_of_the_same_frames_is_not_counted_twice():
    again = measured(45.1, 0, 315, 640, frames=(2, 26))
    assert measured(45, 0, 315, 640).with_fit(again, VIDEO) == again


def test_distances_are_in_the_sources_pixels_at_any_size():
    half, moved = at(45, 0, 135, 320, size=(320, 180)), at(91, 3, 270, 640)
    assert distance(half, moved, VIDEO) == pytest.approx([2, 3])


def test_only_whole_pixels_within_the_reach_of_probes_are_a_shift():
    shifted = at(-1, 2, 179, 322, size=(320, 180))
    assert nearest_shift(shifted, VIDEO) == Placement(4, -2)
    assert is_shift(shifted, VIDEO)
    for other in at(0, 0.5, 360, 640.5), at(0, 30, 360, 670), at(0, -2, 360, 642):
        assert not is_shift(other, VIDEO)


@pytest.mark.parametrize(
    "absurd", [at(0, 0, 1.5, 1.5, size=(8192, 8192)), at(-8000, 8000, 8000, 9000, size=(1, 1))]
)
def test_an_absurd_fit_still_gives_geometries_that_can_be_sent(absurd):
    found = MeasuredGeometry(absurd, (0.05, 0.05), (0, 24))
    mean = found.with_fit(measured(0, 0, 360, 640, deviation=1e3, frames=(25, 49)), VIDEO)
    for registration in found.snapped(VIDEO, VIDEO), mean.registration:
        sent = Guidance("run", placement=Placement(registration=registration))
        assert decode_from_server(encode(sent)) == sent
