import pytest
from hypothesis import given
from hypothesis import strategies as st

from rr_server.alerting.alerts import MAX_REPLAY_HOLD_S, AlertMachine, Reading
from rr_server.alerting.rules import NamedRule, Policy, Silence
from rr_server.clock import Calendar
from rr_server.subject import Subject

SUBJECT = Subject("news", "kitchen")


def policy(silence=None, **fields):
    fields = fields or {"metric": "vqm", "above": 0.4, "clear": 0.3, "for_s": 2}
    silences = {}
    if silence:
        start, end = silence
        silences["s"] = Silence(id="s", rule="*", start=start, end=end, comment="")
    return Policy({"r": NamedRule(name="r", origin="api", **fields)}, silences)


class Run:
    def __init__(self, rules=None):
        self.policy = rules or policy()
        self.active = {}
        self.machine = AlertMachine(SUBJECT, self.active)
        self.changes = []

    def read(self, values, start=0, now=None, metric="vqm"):
        """One value a second. Returns the state after each."""
        states = []
        for time_s, value in enumerate(values, start):
            reading = Reading(metric, time_s, value)
            self.changes += self.machine.step([reading], self.policy, now or time_s)
            states.append(self.active["r"].state[0] if self.active else "-")
        return "".join(states)

    def wait(self, now_s):
        self.changes += self.machine.step([], self.policy, now_s)

    @property
    def told(self):
        return [change.alert.state for change in self.changes if change.notify]


def test_fires_after_for_s_and_resolves_at_the_clearing_level():
    run = Run()
    assert run.read([0.1, 0.5, 0.5, 0.5, 0.35, 0.41, 0.39, 0.3, 0.35]) == "-ppffff--"
    assert run.told == ["firing", "resolved"]
    resolved = run.changes[-1].alert
    assert (resolved.start_s, resolved.fired_s, resolved.end_s) == (1, 3, 7)
    assert len({change.alert.document(SUBJECT, Calendar()).id for change in run.changes}) == 1


def test_a_short_breach_is_withdrawn_and_tells_nobody():
    run = Run()
    assert run.read([0.5, 0.5, 0.39, 0.5]) == "pp-p"
    assert [change.withdrawn for change in run.changes] == [False, True, False]
    assert run.told == []


@pytest.mark.parametrize(
    ("fields", "values", "states"),
    [
        ({"metric": "vqm", "above": 0.4}, [0.4, 0.41, 0.37, 0.36], "-ff-"),
        ({"metric": "mos", "below": 3}, [3, 2.9, 3.1, 3.2], "-ff-"),
        ({"metric": "coverage", "below": 1}, [1, 0.9, 1], "-f-"),
        ({"metric": "vqm", "above": 0}, [0, 0.1, 0], "-f-"),
        ({"metric": "si_gain", "below": -0.1}, [-0.11, -0.095, -0.08], "ff-"),
        ({"metric": "freeze", "clear_for_s": 2}, [1, 0, 0, 1, 0, 0, 0], "ffffff-"),
    ],
)
def test_the_default_clearing_level_stops_flapping_and_can_be_reached(fields, values, states):
    assert Run(policy(**fields)).read(values, metric=fields["metric"]) == states


def test_missing_data_neither_fires_nor_resolves():
    run = Run()
    run.read([0.5])
    run.wait(1000)
    assert run.read([0.5, 0.5, 0.5], start=1000) == "ppf"
    run.wait(9000)
    assert run.read([None, None], start=9000) == "ff"
    assert run.told == ["firing"]


def test_replayed_history_is_recorded_and_pages_nobody():
    run = Run()
    assert run.read([0.5, 0.5, 0.5, 0.5, 0.1], now=40) == "ppff-"
    assert run.told == []
    assert (run.changes[-1].alert.state, run.changes[-1].alert.replayed) == ("resolved", True)


def test_a_replayed_fault_that_still_lasts_pages_once_caught_up():
    run = Run()
    run.read([0.5] * 30, now=40)
    assert run.told == []
    run.read([0.5] * 10, start=30, now=40)
    assert run.told == ["firing"]


def test_a_link_that_never_catches_up_still_pages():
    run = Run()
    for second in range(int(MAX_REPLAY_HOLD_S) + 3):
        run.read([0.5], start=second, now=second + 20)
    assert run.told == ["firing"]


def test_a_silence_holds_a_notification_until_its_end():
    run = Run(policy(silence=(0, 100)))
    assert run.read([0.5] * 3 + [0.1] + [0.5] * 96).startswith("ppf-ppf")
    assert run.told == []
    run.wait(100)
    assert run.told == ["firing"]


def test_what_was_told_before_a_silence_is_also_told_to_be_over():
    run = Run(policy(silence=(5, 100)))
    run.read([0.5] * 10 + [0.1])
    assert run.told == ["firing", "resolved"]


def test_removing_the_rule_resolves_and_changing_its_level_does_not():
    run = Run()
    run.read([0.5] * 3)
    run.policy = policy(metric="vqm", above=0.45)
    assert run.read([0.5], start=3) == "f"
    run.policy = Policy()
    run.wait(4)
    assert run.told == ["firing", "resolved"]
    assert run.changes[-1].alert.reason == "rule_removed"


@pytest.mark.parametrize(
    ("fields", "covered"),
    [
        ({}, ["news", "news/kitchen", "sport/bar"]),
        ({"channel": "n?ws"}, ["news", "news/kitchen"]),
        ({"receiver": "kit*"}, ["news/kitchen"]),
        ({"role": "source"}, ["news"]),
        ({"enabled": False}, []),
    ],
)
def test_patterns_choose_the_subjects(fields, covered):
    rules = policy(metric="black", **fields)
    names = ["news", "news/kitchen", "sport/bar"]
    assert [name for name in names if rules.rules_for(Subject.parse(name), {})] == covered


steps = st.lists(
    st.tuples(
        st.sampled_from([1, 1, 1, 30]),
        st.sampled_from([None, 0.1, 0.35, 0.5, 0.9]),
        st.sampled_from([0, 0, 20]),
    ),
    min_size=10,
    max_size=80,
)


@given(steps, st.integers(0, 3), st.integers(0, 3))
def test_any_history_keeps_the_promises_and_survives_restarts(steps, for_s, clear_for_s):
    fields = {"above": 0.4, "clear": 0.3, "for_s": for_s, "clear_for_s": clear_for_s}
    rules = policy(silence=(20, 60), metric="vqm", **fields)
    steady, restarted = Run(rules), Run(rules)
    time_s = now_s = 0
    for gap_s, value, lag_s in steps:
        time_s += gap_s
        now_s = max(now_s, time_s + lag_s)
        seen = len(steady.changes)
        restarted.machine = AlertMachine(SUBJECT, restarted.active)
        for run in (steady, restarted):
            run.read([value], time_s, now_s)
        for alert, notify, _ in steady.changes[seen:]:
            if alert.state == "resolved":
                assert value == 0.1
            if alert.fired_s is not None:
                assert alert.fired_s - alert.start_s >= for_s
            assert not (notify and alert.state == "firing" and 20 <= now_s < 60)
    assert restarted.changes == steady.changes
    assert steady.told == (["firing", "resolved"] * len(steps))[: len(steady.told)]


NORTH, SOUTH = {"region": "north"}, {"region": "south"}


def relabel(run, labels):
    run.machine = AlertMachine(SUBJECT, run.active, labels)


def test_an_alert_follows_its_agents_labels_and_remembers_those_it_was_notified_with():
    run = Run()
    relabel(run, NORTH)
    run.read([0.5] * 3)
    seen = []
    for at, labels in enumerate([SOUTH, {}, NORTH, SOUTH], 3):
        relabel(run, labels)
        assert run.read([0.5], start=at) == "f"
        seen.append((run.changes[-1].alert.labels, run.changes[-1].alert.notified_labels))
    run.read([0.1], start=7)

    assert seen == [(SOUTH, NORTH), ({}, NORTH), (NORTH, None), (SOUTH, NORTH)]
    assert run.told == ["firing", "resolved"]
    assert run.changes[-1].alert.notified_labels == NORTH


@pytest.mark.parametrize("value", [0.1, 0.9])
def test_an_alert_whose_rule_no_longer_covers_the_labels_ends_without_a_recovery(value):
    run = Run(policy(metric="vqm", above=0.4, labels={"region": "n*"}))
    assert run.read([0.9]) == "-"
    relabel(run, NORTH)
    assert run.read([0.9], start=1) == "f"
    relabel(run, SOUTH)

    assert run.read([value], start=2) == "-"
    assert (run.changes[-1].alert.reason, run.changes[-1].alert.labels) == ("rule_removed", NORTH)
    assert run.told == ["firing", "resolved"]


def test_an_alert_notifies_once_its_agent_loses_the_label_of_a_silence():
    silence = Silence(id="s", rule="*", start=0, end=99, comment="", labels=NORTH)
    run = Run(Policy(policy().rules, {"s": silence}))
    relabel(run, NORTH)
    run.read([0.5] * 3)
    assert run.told == []
    relabel(run, SOUTH)
    run.read([0.5], start=3)

    assert run.told == ["firing"]
    assert (run.active["r"].labels, run.active["r"].notified_labels) == (SOUTH, None)


@pytest.mark.parametrize("severity", ["info", "critical"])
def test_a_new_severity_ends_a_firing_alert_and_fires_another(severity):
    run = Run(policy(metric="vqm", above=0.4))
    run.read([0.5] * 3)
    run.policy = policy(metric="vqm", above=0.4, severity=severity)
    run.read([0.5, 0.1], start=3)
    told = [change.alert for change in run.changes if change.notify]
    assert [(one.severity, one.reason) for one in told] == [
        ("warning", None),
        ("warning", "rule_changed"),
        (severity, None),
        (severity, "recovered"),
    ]
    assert len({one.document(SUBJECT, Calendar()).id for one in told}) == 2


def test_other_edits_show_in_a_firing_alert_and_notify_nobody():
    run = Run(policy(metric="vqm", above=0.4))
    run.read([0.5] * 3)
    run.policy = policy(metric="vqm", above=0.45)
    run.read([0.5], start=3)
    assert (run.changes[-1].alert.summary, run.told) == ("vqm is above 0.45", ["firing"])
