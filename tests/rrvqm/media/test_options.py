from fractions import Fraction

import pytest

from rrvqm.errors import SettingError
from rrvqm.media import InputOptions


@pytest.mark.parametrize("bad", [{"fps": Fraction(0)}, {"size": (0, 9)}, {"pixel_format": "x"}])
def test_impossible_options_are_refused(bad):
    with pytest.raises(SettingError):
        InputOptions(**bad)
