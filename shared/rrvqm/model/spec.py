"""The version of the features, and the public home of `FeatureSpec`.

`FeatureSpec` is defined with the messages that carry it, since `wire` imports nothing from here.
"""

from rrvqm.schema import Profile
from rrvqm.wire.spec import FeatureSpec

__all__ = ["FEATURE_VERSION", "FeatureSpec", "Profile"]

FEATURE_VERSION = 1
"""Raised with any change to the numbers in a slice. Different versions are never compared."""
