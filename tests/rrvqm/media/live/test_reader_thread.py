import av
import pytest

from rrvqm.errors import InputError
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.reader_thread import InputOpened, PacketArrived, PacketQueue, PacketsDropped

OPENED = InputOpened(None, "mpegts", real_time=True, segment_s=None, replay=False)


@pytest.mark.parametrize(
    ("max_bytes", "backlog_s", "is_dropped"),
    [(100_000, 10, False), (100_000, 10.1, True), (1000, 2.1, True)],
)
def test_packets_are_dropped_only_for_a_consumer_that_is_far_behind(
    max_bytes, backlog_s, is_dropped
):
    diagnostics = Diagnostics("input", live=True)
    queue = PacketQueue(diagnostics, lambda: backlog_s, max_bytes)
    old, new = (PacketArrived(av.Packet(1000), time_s) for time_s in (1, 2))
    for item in (OPENED, old, new):
        queue.put(item)
    items = [queue.get(0) for _ in range(4)]
    assert items == [OPENED, PacketsDropped() if is_dropped else old, new, None]
    assert diagnostics.dropped_packets == is_dropped


def test_the_readers_error_is_raised_after_the_items_before_it():
    queue = PacketQueue(Diagnostics("input"), lambda: 0, 1000)
    queue.put(OPENED)
    queue.put(InputError("it has gone"))
    assert queue.get(0) is OPENED
    with pytest.raises(InputError, match="it has gone"):
        queue.get(0)
