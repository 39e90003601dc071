import pytest
from hypothesis import given
from hypothesis import strategies as st

from rr_server.workers.dispatcher import MAX_MOVES, surplus


@pytest.mark.parametrize(
    ("agents", "expected"),
    [
        ([], []),
        ([7], [0]),
        ([1, 0], [0, 0]),
        ([2, 0], [1, 0]),
        ([6, 0, 6], [2, 0, 2]),
        ([104, 96], [0, 0]),
        ([106, 94], [6, 0]),
        ([900, 0], [MAX_MOVES, 0]),
        ([900, 900, 0], [MAX_MOVES // 2, MAX_MOVES // 2, 0]),
    ],
)
def test_who_gives_up_agents(agents, expected):
    assert surplus(agents) == expected


@given(st.lists(st.integers(0, 400), min_size=2, max_size=8))
def test_moves_end_with_an_even_spread_and_move_no_agent_twice(agents):
    gainers = set()
    while any(moves := surplus(agents)):
        assert not any(moves[at] for at in gainers)
        agents = [count - moved for count, moved in zip(agents, moves, strict=True)]
        for _ in range(sum(moves)):
            gainers.add(emptiest := agents.index(min(agents)))
            agents[emptiest] += 1

    assert max(agents) - min(agents) <= max(1, 0.1 * sum(agents) / len(agents))
