from fractions import Fraction

import pytest

from rrvqm.wire.spec import reserve_bps, without_reserve


@pytest.mark.parametrize("fps", [Fraction(10), Fraction(30000, 1001), Fraction(240)])
@pytest.mark.parametrize("budget_bps", [1, 128_000, 500_000, 1_000_000_000])
def test_a_destination_works_out_the_reserve_that_its_source_took(budget_bps, fps):
    named_bps = without_reserve(budget_bps, fps)
    assert budget_bps - 2 <= named_bps + reserve_bps(named_bps, fps) <= budget_bps


def test_a_small_budget_has_no_reserve():
    named_bps = [without_reserve(budget_bps, Fraction(25)) for budget_bps in (128_000, 500_000)]
    assert named_bps == [128_000, 472_040]
