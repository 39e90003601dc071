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


def passed(numbers, **arrival):
    return [n for ready in through(numbers, **arrival) for n in ready]


@pytest.mark.parametrize("jump", [60, 900, 2900, 3100, 20_000, 40_000, -2000, -50])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_stray_number_costs_no_other_packet(jump, copies):
    sent = list(range(5000, 5050))
    arrived = [*sent[:10], *[5010 + jump] * copies, *sent[10:]]
    assert passed(arrived, step_s=0.01) == sent
    del arrived[10 + copies], sent[10]  # The stray was that packet, with a damaged number.
    assert passed(arrived, step_s=0.01) == sent


def test_a_stray_of_another_sender_is_ignored():
    assert passed([7, 8, 9, 9, 10], sources=[1, 1, 2, 1, 1]) == [7, 8, 9, 10]


@pytest.mark.parametrize("start", [0, 4900, 5500, 9000, 65_535])
def test_a_sender_that_starts_again_loses_nothing(start):
    sent = [5000, 5001, *range(start, start + 40)]
    assert passed(sent, step_s=0.01) == sent


def test_a_new_sender_is_followed_from_its_first_packet():
    assert through([900, 902, 6, 5], sources=[1, 1, 2, 2]) == [[900], [], [], [902, 5, 6]]


def test_the_payload_is_found_between_extensions_and_padding():
    header = b"\xb1\x21\x00\x07" + bytes(4) + b"\0\0\0\x09" + b"csrc" + b"id\0\x01data"
    assert rtp.parse(header + b"Gvideo\0\0\x03") == RtpPacket(9, 7, b"Gvideo")
    assert rtp.parse(b"\x80\xc8" + bytes(26)) is None
    assert rtp.parse(b"G" + bytes(187)) is None
