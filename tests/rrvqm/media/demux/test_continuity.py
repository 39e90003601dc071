from types import SimpleNamespace

from rrvqm.media.demux.continuity import ReplayFilter


def accepted(replay_filter, timestamps):
    return [pts for pts in timestamps if replay_filter.is_new(SimpleNamespace(pts=pts, size=100))]


def test_old_packets_are_rejected_after_reopening_until_a_new_one_comes():
    replay_filter = ReplayFilter()
    assert accepted(replay_filter, [1, 2, 3, 3]) == [1, 2, 3, 3]
    replay_filter.reopened()
    assert accepted(replay_filter, [2, 3, 4, 1]) == [4, 1]
