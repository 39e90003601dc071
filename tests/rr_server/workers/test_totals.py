import os
from collections import Counter

from rr_server.stats import Stats
from rr_server.workers.messages import Report
from rr_server.workers.totals import ProcessUsage, Tally


def report(agents, scores, lag_s, store_is_up=True):
    notifications = Counter({("webhooks.ops", "dropped"): 0, ("webhooks.ops", "sent"): 1})
    stats = Stats(Counter(receiver=agents), Counter(), notifications, scores=scores, lag_s=lag_s)
    return Report(is_listening=True, streams=2, store_is_up=store_is_up, stats=stats)


def test_counts_are_summed_and_the_worst_lag_and_store_are_given():
    totals = Tally().totals({2: report(4, 10, 0.5, False), 1: report(3, 5, 2.0), 3: Report()}, [])

    assert (totals.stats.scores, totals.stats.connections["receiver"], totals.streams) == (15, 7, 4)
    assert dict(totals.stats.notifications) == {
        ("webhooks.ops", "dropped"): 0,
        ("webhooks.ops", "sent"): 2,
    }
    assert (totals.stats.lag_s, totals.store_is_up) == (2.0, False)
    assert totals.agents_by_worker == {1: 3, 2: 4}


def test_a_worker_that_has_ended_leaves_its_counters_and_not_its_gauges():
    tally = Tally()
    tally.retire(report(3, 5, 2.0, False), ProcessUsage(os.getpid()))

    totals = tally.totals({2: report(4, 10, 0.5)}, [])

    assert (totals.stats.scores, totals.stats.connections["receiver"]) == (15, 4)
    assert (totals.stats.lag_s, totals.store_is_up, totals.streams) == (0.5, True, 2)
