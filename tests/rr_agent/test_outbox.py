import pytest
from hypothesis import given
from hypothesis import strategies as st

from rr_agent.outbox import Outbox
from rrvqm.errors import WireError
from rrvqm.wire.messages import MAX_UNACKED, Batch, Slice


def batch(seq, size=10):
    return Batch(seq, seq / 5, slices=(Slice(seq, bytes(size)),))


def filled(count, buffer_s=60, **options):
    outbox = Outbox(buffer_s, **options)
    for seq in range(1, count + 1):
        outbox.add(batch(seq))
    return outbox


def drain(outbox):
    return [sent.seq for sent in iter(outbox.next_to_send, None)]


def test_a_new_connection_gets_all_that_the_server_lacks():
    outbox = filled(5)
    assert drain(outbox) == [1, 2, 3, 4, 5]
    outbox.acknowledge(1)
    outbox.resume(3)
    assert drain(outbox) == [4, 5]
    outbox.acknowledge(5)
    assert (outbox.is_empty, outbox.dropped) == (True, 0)


def test_a_server_that_has_lost_its_store_gets_what_is_left():
    outbox = filled(5)
    drain(outbox)
    outbox.acknowledge(3)
    outbox.resume(0)
    assert drain(outbox) == [4, 5]


def test_what_was_never_sent_cannot_be_acknowledged():
    outbox = filled(5)
    outbox.next_to_send()
    with pytest.raises(WireError, match="batch 2, of 1 sent"):
        outbox.acknowledge(2)
    assert drain(outbox) == [2, 3, 4, 5]


def test_the_oldest_go_when_it_is_too_long_or_too_large():
    assert drain(filled(100, buffer_s=2)) == list(range(90, 101))
    outbox = filled(100, max_bytes=30)
    assert (drain(outbox), outbox.dropped) == ([98, 99, 100], 97)
    outbox.add(batch(101, size=1000))
    assert drain(outbox) == [101]


def test_batches_that_wait_for_a_late_acknowledgement_do_not_shorten_the_buffer():
    outbox = filled(50, buffer_s=10, ack_delay_s=12)
    drain(outbox)
    for seq in range(51, 102):
        outbox.add(batch(seq))
    assert outbox.dropped == 0
    outbox.add(batch(102))
    outbox.resume(0)
    assert drain(outbox)[0] == 52


@given(st.lists(st.tuples(st.sampled_from(["add", "send", "ack", "resume"]), st.integers(0, 150))))
def test_the_server_never_sees_disorder_or_more_than_it_takes(steps):
    outbox, made, acked, unacked = Outbox(30), 0, 0, []
    for step, count in steps:
        if step == "add":
            for _ in range(count):
                outbox.add(batch(made := made + 1))
        elif step == "send":
            unacked += drain(outbox)
        elif step == "resume":
            outbox.resume(acked)
            unacked = []
        elif unacked:
            acked = unacked[count % len(unacked)]
            outbox.acknowledge(acked)
            unacked = [seq for seq in unacked if seq > acked]
        assert len(unacked) <= MAX_UNACKED
        assert [acked, *unacked] == sorted({acked, *unacked})


@pytest.mark.parametrize(
    ("lag_at", "given_up_s"),
    [
        (lambda now_s: 2.5, None),
        (lambda now_s: max(55 - now_s, 0), None),
        (lambda now_s: max(10 - now_s / 5, 0), None),
        (lambda now_s: 55 - now_s / 5, 10),
        (lambda now_s: 10 + now_s, 10),
        (lambda now_s: max(20 - now_s, 5), 54),
    ],
    ids=["near", "twice the rate", "a fifth to spare", "minutes to go", "too thin", "stuck"],
)
def test_a_backlog_that_would_take_over_a_minute_is_given_up(lag_at, given_up_s):
    outbox = filled(50)
    found_s = next((s for s in range(0, 120, 2) if outbox.note_lag(lag_at(s), s)), None)
    assert found_s == given_up_s
    assert drain(outbox) == (list(range(1, 51)) if given_up_s is None else [50])
