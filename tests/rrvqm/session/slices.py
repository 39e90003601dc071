"""Scored slices of undamaged video at 25 fps, of which five make a second."""

from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from rrvqm.model.values import SliceValues
from rrvqm.schema import Calibration
from rrvqm.session.scorer import ScoredSlice
from tests.support.signatures import VIDEO

SPEC = FeatureSpec(VIDEO)
CALIBRATION = Calibration(0.0, 0, 0, 1.0, 0.0, False, False, False, Region(0, 0, 180, 320))


def slice_at(index, *, time_s=None, seen_s=None, damage=b""):
    """By default, its timestamp and its arrival are where it ends in the source."""
    time_s = (index + 1) / 5 if time_s is None else time_s
    values = SliceValues(0.0, 0.0, 0.0, 0.0, 0.0, (0.0,) * 5, (0.0,) * 5, damage=damage)
    return ScoredSlice(index, time_s, time_s if seen_s is None else seen_s, values)
