import random
from itertools import pairwise

import pytest

from rr_server.history.timeline import Condition, Timeline


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_a_list_of_every_millisecond(seed):
    rng, timeline, plain = random.Random(seed), Timeline(), [Condition.UNMARKED] * 400
    for step in range(150):
        low = max(2 * step + rng.randint(-30, 30), 0)
        condition, high = rng.choice(list(Condition)), low + rng.randint(-2, 12)
        timeline.mark(condition, low, high)
        for at in range(max(low, timeline.start_ms), high):
            plain[at] = max(plain[at], condition)
        assert all(a != b for a, b in pairwise(timeline.conditions))
        parts = [(timeline, rng.randint(timeline.start_ms, 400))]
        if step % 40 == 39:
            parts = [(timeline.take_until(2 * step - 20), 2 * step - 25)]
        for part, at in parts:
            assert part.totals_at(at) == [plain[:at].count(one) for one in Condition]


def test_the_end_can_be_dropped():
    timeline = Timeline(100)
    timeline.mark(Condition.BAD, 110, 10**15)
    timeline.drop_after(120)
    assert (timeline.end_ms, timeline.totals_at(500)[Condition.BAD]) == (120, 10)
    timeline.drop_after(50)
    assert timeline.end_ms == 100
