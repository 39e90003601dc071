import random

import pytest

from rrvqm.media.network import rtp
from rrvqm.media.network.rtp import REORDER_PACKETS, REORDER_S, ReorderBuffer, RtpPacket


def through(numbers, step_s=0.001, sources=None):
    """For each arrival, the numbers that were passed on."""
    buffer = ReorderBuffer()
    return [
        [
            int(payload)
            for payload in buffer.add(
                RtpPacket(sources[at] if sources else 1, n % 65536, b"%d" % n), at * step_s
            )
        ]
        for at, n in enumerate(numbers)
    ]


def test_packets_in_order_do_not_wait():
    assert through([65534, 65535, 65536, 65537]) == [[65534], [65535], [65536], [65537]]


@pytest.mark.parametrize("seed", range(10))
def test_any_order_within_the_depth_is_undone(seed):
    chance = random.Random(seed)
    sent = list(range(65000, 67000))
    arrived = sent[:1] + sorted(sent[1:] * 2, key=lambda n: n + chance.uniform(0, 100))
    assert [n for ready in through(arrived) for n in ready] == sent


def test_a_lost_packet_is_given_up_after_the_time():
    assert through([0, 2, 3, 4, 1, 5], step_s=0.6 * REORDER_S) == [[0], [], [], [2, 3, 4], [], [5]]


def test_a_lost_packet_is_given_up_when_the_buffer_is_full():
    ready = through([0, *range(2, REORDER_PACKETS + 3)], step_s=0)
    assert [len(numbers) for numbers in ready] == [1, *[0] * REORDER_PACKETS, REORDER_PACKETS + 1]


def test_a_sender_that_starts_again_is_followed():
    assert through([900, 902, 5, 6], sources=[1, 1, 2, 2]) == [[900], [], [902, 5], [6]]
    assert through([900, *range(40)])[-2:] == [[38], [39]]


def test_the_payload_is_found_between_extensions_and_padding():
    header = b"\xb1\x21\x00\x07" + bytes(4) + b"\0\0\0\x09" + b"csrc" + b"id\0\x01data"
    assert rtp.parse(header + b"Gvideo\0\0\x03") == RtpPacket(9, 7, b"Gvideo")
    assert rtp.parse(b"\x80\xc8" + bytes(26)) is None
    assert rtp.parse(b"G" + bytes(187)) is None
