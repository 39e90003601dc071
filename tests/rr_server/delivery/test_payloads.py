from rr_server.clock import Calendar
from rr_server.delivery import payloads
from rr_server.models.active_alert import ActiveAlert
from rr_server.models.alerts import Alert
from rr_server.settings import ServerSettings
from rr_server.subject import Subject


def test_news_of_a_receiver_never_overtakes_earlier_news_of_it():
    def alert(receiver, state, rule="r", reason=None):
        fields = {"rule": rule, "receiver": receiver, "state": state, "reason": reason}
        return Alert.model_construct(channel="c", severity="warning", **fields)

    queued = [alert("a", "resolved"), alert("b", "firing"), alert("b", "resolved")]
    queued += [alert("c", "resolved", "other"), alert("c", "resolved")]
    queued += [alert("d", "resolved", reason="stopped")]
    assert payloads.first_group(queued) == [0, 4]


def test_alertmanager_knows_an_alert_by_the_labels_that_it_was_notified_with():
    def labels(active):
        alert = Alert.model_validate(active.document(Subject("news", "box"), Calendar()))
        return payloads.alertmanager_alert(alert, ServerSettings(), 9)["labels"]

    own = {"region": "north", "severity": "low", "service": "iptv"}
    fired = ActiveAlert("r", "black", "critical", "", 1, 1, fired_s=1, notified=True, labels=own)

    assert labels(fired).items() >= {"severity": "critical", "service": "rrvqm"}.items()
    assert labels(fired).items() >= {"label_region": "north", "label_severity": "low"}.items()
    assert labels(fired.with_labels({"region": "south"})) == labels(fired)
