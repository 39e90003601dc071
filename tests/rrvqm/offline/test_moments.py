import pickle

from rrvqm.offline.moments import Moment, WorstMoments


def chosen_from(length_s, faults):
    """`faults` gives the badness of some whole seconds."""
    moments = WorstMoments()
    for index in range(5 * length_s):
        badness = faults.get(index // 5, 0.1)
        moments.add(Moment(index / 5, index * 5, index // 5, badness, b"", b"", b""))
    return moments, [moment.second for moment in moments.chosen()]


def test_one_long_fault_does_not_hide_the_others():
    faults = dict.fromkeys(range(1000, 1200), 0.9) | {1100: 1.2, 7: 0.5, 3000: 0.7}
    moments, seconds = chosen_from(3600, faults)

    assert seconds[:3] == [1100, 3000, 7] and len(seconds) == 4
    assert len(pickle.dumps(moments)) < 5000


def test_a_short_video_has_one_moment_and_an_empty_one_none():
    assert chosen_from(2, {1: 0.5})[1] == [1]
    assert chosen_from(0, {})[1] == []
