from rrvqm.media.network.backoff import Patience


def buffered(is_live=True):
    """A player that took in 12 s at time 100."""
    patience = Patience(is_live)
    for _ in range(3):
        patience.buffer(4, 100)
    return patience


def test_a_request_is_repeated_while_the_buffer_lasts():
    assert buffered().deadline_s(103, is_missing=False) == 111.5
    assert buffered().deadline_s(200, is_missing=False) == 202
    assert buffered(is_live=False).deadline_s(103, is_missing=False) == 113


def test_only_a_live_stream_waits_for_a_missing_file():
    patience = buffered()
    assert patience.deadline_s(103, is_missing=True) == 103
    patience.expects_late_files = True
    assert patience.deadline_s(103, is_missing=True) == 111.5


def test_a_timeout_leaves_time_for_another_attempt():
    assert [buffered().timeout_s(107.5, is_first) for is_first in (True, False)] == [2, 4]
    assert buffered().timeout_s(200, is_first=True) is None
