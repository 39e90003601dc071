import asyncio

import pytest

from rr_server.incidents.tree import MAX_DEPTH, path_of
from rr_server.store.records import Record

UPSTREAMS = {"enc": None, "edge": "enc", "a": "b", "b": "a", "lost": "gone"}
UPSTREAMS |= {f"n{number}": f"n{number + 1}" for number in range(MAX_DEPTH + 2)}


async def read(name):
    return Record(upstream=UPSTREAMS[name]) if name in UPSTREAMS else None


@pytest.mark.parametrize(
    ("receiver", "upstream", "points", "problem"),
    [
        ("home", None, [], None),
        ("home", "edge", ["edge", "enc"], None),
        ("home", "edgy", [], "--upstream edgy names no receiver of this channel"),
        ("a", "b", [], "--upstream makes a loop (a -> b -> a)"),
        ("home", "home", [], "--upstream makes a loop (home -> home)"),
        ("home", "a", ["a"], None),
        ("home", "lost", ["lost"], None),
        ("home", "n0", [], "--upstream n0 makes a chain of over 16 receivers"),
    ],
)
def test_every_path_ends_at_the_source(receiver, upstream, points, problem):
    path = asyncio.run(path_of(receiver, upstream, read))
    assert path.points == (*points, "")
    assert (path.problem and path.problem.partition(", so")[0]) == problem
