import pytest

from rr_server.availability.estimate import estimate
from rr_server.availability.timeline import Condition
from rr_server.store.records import Bucket

FREEZE = (Condition.BAD, 10_000, 30_000)


@pytest.mark.parametrize(
    ("vqms", "faults", "seconds"),
    [
        ([0.2] * 60, [], [60, 0, 0, 0]),
        ([0.2] * 57, [], [60, 0, 0, 0]),
        ([0.2] * 20, [], [20, 0, 0, 0]),
        ([0.45] * 59 + [0.5], [], [0, 60, 0, 0]),
        ([0.35] * 59 + [0.41], [], [59, 1, 0, 0]),
        ([0.2] * 50 + [0.9] * 10, [], [50, 0, 10, 0]),
        ([0.1] * 59 + [0.9], [], [59, 0, 1, 0]),
        ([0.2] * 60, [FREEZE], [40, 0, 20, 0]),
        ([0.2] * 40 + [0.9] * 20, [FREEZE], [40, 0, 20, 0]),
        ([0.2] * 30, [(Condition.NO_SIGNAL, 30_000, 10**9)], [30, 0, 0, 30]),
        ([0.2] * 60, [(Condition.UNKNOWN, 0, 15_000)], [45, 0, 0, 0]),
    ],
)
def test_a_minute(vqms, faults, seconds):
    minute = Bucket(0, len(vqms), sum(vqms), max(vqms))
    totals = estimate([(minute, 1)], faults, 0, 60_000).totals_at(120_000)
    assert totals[Condition.GOOD : Condition.UNKNOWN] == [1000 * one for one in seconds]
