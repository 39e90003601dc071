from rr_server.delivery.wording import describe
from rr_server.models.alerts import Alert


def test_a_finding_that_is_not_every_receivers_names_whose_it_is():
    def alerts(**details):
        fields = {"summary": "no score", "value": None, "reason": None}
        return [Alert.model_construct(receiver=r, detail=d, **fields) for r, d in details.items()]

    assert describe(alerts(a="", b="")) == "no score"
    assert describe(alerts(a="mirrored", b="mirrored")) == "no score: mirrored"
    assert describe(alerts(a="", b="mirrored")) == "no score. At b: mirrored"
