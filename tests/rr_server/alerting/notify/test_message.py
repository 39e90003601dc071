from rr_server.alerting.notify.message import affected, describe
from tests.support.alerts import alert


def test_a_finding_that_is_not_every_receivers_names_whose_it_is():
    def alerts(**details):
        fields = {"summary": "no score", "value": None, "cause": ""}
        return [alert(receiver=r, detail=d, **fields) for r, d in details.items()]

    assert describe(alerts(a="", b="")) == "no score"
    assert describe(alerts(a="mirrored", b="mirrored")) == "no score: mirrored"
    assert describe(alerts(a="", b="mirrored")) == "no score. At b: mirrored"


def test_the_cause_is_named_and_causes_that_differ_are_counted():
    def alerts(*causes, reason=None):
        fields = {"summary": "bad", "value": 0.7, "reason": reason}
        return [alert(cause=cause, **fields) for cause in causes]

    assert describe(alerts("blur", "blur")) == "bad (measured 0.7), caused by blur"
    assert describe(alerts("blur", "packet loss", "packet loss", "")).endswith(
        "caused by packet loss at 2, blur at 1"
    )
    assert describe(alerts("blur", reason="recovered")) == (
        "recovered (now 0.7). The alert was: bad, caused by blur"
    )


def test_a_group_counts_its_receivers_and_names_the_source():
    alerts = [alert(receiver=name) for name in ("a", "b", None)]

    assert affected(alerts[:2], 5) == "2 of 5 receivers"
    assert affected(alerts[:2], 0) == "2 of 2 receivers"
    assert affected(alerts, 5) == "source and 2 of 5 receivers"
