import pytest
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.session.backlog import Backlog, Cursor, Pacer
from rrvqm.wire.messages import MAX_UNACKED, Batch, Pace, Slice
from tests.support.batches import batch_of
from tests.support.signatures import scene, signatures_of

FRAMES = signatures_of(scene(30))
SLICES = [Slice(n, b"", frames=(5 * n, 5 * n + 4)) for n in range(6)]
BATCHES = [
    batch_of(FRAMES, 10 * n, 10 * n + 10, seq=n + 1, source_run="run", slices=SLICES[2 * n :][:2])
    for n in range(3)
]
"""Each has ten frames, and the two slices that were made from them."""
ALL_CHECKED = 4, 0


def opened(batches=BATCHES, **cursor):
    """A backlog whose batches have all been given to the aligner."""
    backlog = Backlog(Cursor(**cursor))
    for batch in batches:
        backlog.add(batch)
        backlog.keep_open(backlog.queued.popleft()[0])
    return backlog


def acked(backlog, source_run="run", needed=30):
    backlog.acknowledge(source_run, needed)
    return backlog.cursor.acked


@pytest.mark.parametrize(("checked", "seq"), [((1, 1), 0), ((1, 2), 1), ((3, 1), 2), ((3, 2), 3)])
def test_a_batch_waits_for_its_last_slice_to_be_checked(checked, seq):
    assert acked(opened(checked=checked)) == seq


@pytest.mark.parametrize(("needed", "seq"), [(9, 0), (10, 1), (29, 2), (30, 3)])
def test_a_batch_waits_while_any_of_its_frames_is_needed(needed, seq):
    assert acked(opened(checked=ALL_CHECKED), needed=needed) == seq


def test_frames_for_another_run_of_the_source_are_not_needed():
    assert acked(opened(checked=ALL_CHECKED), source_run="next", needed=0) == 3


def test_slices_that_are_given_up_hold_nothing_back():
    backlog = opened()
    backlog.give_up_slices()

    assert (backlog.first_needed(99), acked(backlog)) == (99, 3)


def test_checking_resumes_within_a_batch_that_is_sent_again():
    backlog = opened(BATCHES[1:], acked=1, checked=(2, 1))

    assert list(backlog.unchecked) == list(zip([(2, 1), (3, 0), (3, 1)], SLICES[3:], strict=True))
    assert (backlog.first_needed(99), backlog.first_needed(12)) == (15, 12)


def test_the_run_is_over_only_when_its_last_batch_is_acknowledged():
    backlog = opened([*BATCHES[:2], replace(BATCHES[2], end=True)], checked=ALL_CHECKED)

    assert backlog.has_last_batch
    assert [backlog.acknowledge("run", needed) for needed in (29, 30)] == [False, True]


def test_a_batch_that_was_acknowledged_on_an_earlier_connection_is_refused():
    with pytest.raises(WireError, match="batch 2 is out of order"):
        opened(BATCHES[1:], acked=2)


def test_open_batches_count_against_the_limit_until_they_are_acknowledged():
    backlog = opened(Batch(seq, 0.0) for seq in range(1, MAX_UNACKED + 1))
    one_more = Batch(MAX_UNACKED + 1, 0.0)
    with pytest.raises(WireError, match="over the limit"):
        backlog.add(one_more)

    assert acked(backlog) == MAX_UNACKED
    backlog.add(one_more)
    assert list(backlog.queued) == [(one_more, [])]


def test_the_pace_slows_after_three_steady_seconds_and_returns_at_the_first_doubt():
    pacer, doubts = Pacer(), {0, 1, 8, 10}
    sent = {now_s: pacer.step(now_s not in doubts, now_s) for now_s in range(20)}
    assert {now_s: pace for now_s, pace in sent.items() if pace} == {
        5: Pace(0.4),
        8: Pace(0.2),
        14: Pace(0.4),
    }
