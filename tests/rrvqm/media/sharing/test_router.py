from collections import defaultdict

import pytest

from rrvqm.media.sharing.router import Router
from tests.support.transport import encode_ts, multiplex, on_pid, pid_of, split

TABLES = {0, 0x1000, 0x1001}


@pytest.fixture(scope="module")
def streams(clip):
    return [encode_ts(clip, pid=0x100), encode_ts(clip[::-1], pid=0x200)]


def routed(data, programs, piece_bytes=1316):
    router, packets, frames = Router(), defaultdict(list), defaultdict(list)
    router.set_readers(programs)
    pieces = [data[at : at + piece_bytes] for at in range(0, len(data), piece_bytes)]
    for reader, batch in [*(b for piece in pieces for b in router.route(piece)), *router.flush()]:
        packets[reader] += batch.packets
        frames[reader].append(batch.frames)
    return packets, frames


@pytest.mark.parametrize("piece_bytes", [1316, 1000])
def test_a_reader_gets_the_tables_and_its_own_programme(streams, piece_bytes):
    data = multiplex(dict(enumerate(streams, 1)))
    packets, frames = routed(data, {"a": 1, "b": 2, "undecided": None, "gone": 9}, piece_bytes)
    assert packets["a"] == [p for p in split(data) if pid_of(p) in {*TABLES, 0x100}]
    assert packets["b"] == [p for p in split(data) if pid_of(p) in {*TABLES, 0x200}]
    assert packets["undecided"] == packets["gone"] == split(data)
    assert sum(frames["a"]) == 40
    assert len(frames["a"]) <= 43


def test_a_video_that_moves_before_its_table_still_reaches_its_reader(streams):
    before = multiplex(dict(enumerate(streams, 1)))
    moved = [on_pid(p, 0x300) for p in split(streams[0]) if pid_of(p) == 0x100]
    padding = on_pid(moved[-1], 0x1FFF)
    packets, _ = routed(before + b"".join(p + padding for p in moved), {"a": 1})
    assert packets["a"][-len(moved) :] == moved


def test_programmes_that_swap_pids_are_followed(streams):
    before, after = (
        multiplex(dict(enumerate(streams, 1))),
        multiplex({2: streams[0], 1: streams[1]}),
    )
    packets, _ = routed(before + after, {"a": 1})
    assert [p for p in packets["a"] if pid_of(p) not in TABLES] == [
        p for stream in streams for p in split(stream) if pid_of(p) in (0x100, 0x200)
    ]
