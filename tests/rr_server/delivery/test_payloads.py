from rr_server.delivery import payloads
from rr_server.models.alerts import Alert


def test_news_of_a_receiver_never_overtakes_earlier_news_of_it():
    def alert(receiver, state, rule="r", reason=None):
        fields = {"rule": rule, "receiver": receiver, "state": state, "reason": reason}
        return Alert.model_construct(channel="c", **fields)

    queued = [alert("a", "resolved"), alert("b", "firing"), alert("b", "resolved")]
    queued += [alert("c", "resolved", "other"), alert("c", "resolved")]
    queued += [alert("d", "resolved", reason="stopped")]
    assert payloads.first_group(queued) == [0, 4]
