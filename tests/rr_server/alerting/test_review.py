import pytest

from rr_server.alerting import review
from rr_server.alerting.rules import DEFAULT_RULES, Rule

DELAYS_S = (-1, 60)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"metric": "vqm", "above": 40}, "never fire: vqm runs from 0 to 1.5, and is never above"),
        ({"metric": "vqm", "below": 0}, "never fire"),
        ({"metric": "vqm", "below": 60}, "always fire"),
        ({"metric": "mos", "below": 0.5}, "never fire"),
        ({"metric": "mos", "above": 0.4}, "always fire"),
        ({"metric": "coverage", "below": 50}, "always fire: coverage runs from 0 to 1,"),
        ({"metric": "delay_s", "above": 500}, "never fire: delay_s runs from -1 to 60"),
        ({"metric": "excess_vqm", "above": 20}, "never fire"),
        ({"metric": "si_gain", "above": 0.1}, "never fire"),
        ({"metric": "si_loss", "above": 0.3}, "never fire"),
        ({"metric": "hv_gain", "below": -1}, "never fire: hv_gain runs from 0 upwards"),
        ({"metric": "mos", "below": 3, "clear": 6}, "never resolve"),
        ({"metric": "delay_changed", "for_s": 5}, "never fire: delay_changed is over at once"),
        ({"metric": "vqm", "above": 0.4, "role": "source"}, "only receivers have vqm"),
        ({"metric": "black", "role": "source", "receiver": "a"}, "a source has no receiver name"),
    ],
)
def test_a_rule_that_cannot_work_is_explained(fields, words):
    [warning] = review.of_rule(Rule(**fields), DELAYS_S)
    assert words in warning


@pytest.mark.parametrize(
    "rule",
    [
        *DEFAULT_RULES.values(),
        Rule(metric="vqm", above=0),
        Rule(metric="vqm", above=1.1),
        Rule(metric="coverage", below=1),
        Rule(metric="si_gain", below=-0.1),
        Rule(metric="delay_s", below=0),
        Rule(metric="format_changed", role="source", clear_for_s=60),
    ],
)
def test_a_sound_rule_has_no_warning(rule):
    assert list(review.of_rule(rule, DELAYS_S)) == []
