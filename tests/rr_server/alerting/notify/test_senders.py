"""Each form is sent over a real socket to a stand-in that holds it to its service's schema."""

import asyncio
import json

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rr_server.alerting.alerts import ActiveAlert
from rr_server.alerting.notify import payloads
from rr_server.alerting.notify.message import Message
from rr_server.alerting.notify.senders import make_sender
from rr_server.clock import Calendar
from rr_server.settings import ServerSettings, Settings
from rr_server.subject import Subject
from tests.support.alerts import alert
from tests.support.services.mattermost import Mattermost
from tests.support.services.pagerduty import ROUTING_KEY, PagerDuty
from tests.support.services.slack import Slack
from tests.support.services.teams import Teams

SERVICES = {"slack": Slack, "mattermost": Mattermost, "teams": Teams, "pagerduty": PagerDuty}
HOME = "https://monitor.example.net"
SERVER = ServerSettings(public_url=HOME)
LINK = f"{HOME}/#/receivers/news/leeds"
MARKUP = [
    *(
        "<!channel>",
        "<@U123>",
        "@here",
        "@all",
        "<at>Ann</at>",
        "<https://a.example|b>",
        "<a",
        "|b>",
    ),
    *("[a](https://a.example)", "https://a.example", "www.a.example", "![a](b)", "<b>c</b>"),
    *("*a*", "**a**", "_a_", "~~a~~", "`", "```", "\n\n# a", "\n> a", "\\", ":smile:", "&lt;"),
    *("{{DATE(2020-01-01T00:00:00Z)}}", "{", "\x1b[31m", "\u202e", "\0", " "),
]
every_form = pytest.mark.parametrize("form", SERVICES)


def sent(form, alerts, public_url=HOME):
    """Returns the body as the service has read it."""

    async def send(settings):
        sender = make_sender("webhooks.ops", settings)
        await sender.deliver(alerts, len(alerts))
        await sender.close()

    with SERVICES[form]() as service:
        webhook = {"url": service.url, "format": form}
        webhook |= {"routing_key": ROUTING_KEY} if form == "pagerduty" else {}
        asyncio.run(send(Settings(server={"public_url": public_url}, webhooks={"ops": webhook})))
    [post] = service.received
    return post


def built(form, alerts):
    message = Message.of(alerts, 1, SERVER)
    if form == "pagerduty":
        return payloads.pagerduty_event(message, "webhooks.ops", ROUTING_KEY)
    return payloads.CHAT_FORMS[form](message)


@every_form
@pytest.mark.parametrize("ending", [{}, {"state": "resolved", "reason": "stopped"}])
def test_a_form_has_the_value_the_cause_the_labels_and_the_link(form, ending):
    post = sent(form, [alert(detail="mirrored", **ending)])

    for words in ("news, leeds", "vqm 0.72", "packet loss", "region=north", "vqm is above 0.6"):
        assert words in post.shown
    assert ("the fault may still be there" if ending else "mirrored") in post.shown
    assert post.markup == [LINK]


@every_form
def test_a_sources_alert_on_a_condition_has_no_empty_field(form):
    post = sent(form, [alert(receiver=None, value=None, cause="", labels={}, summary="\n")])

    assert "news, source" in post.shown
    assert "None" not in post.shown
    assert post.markup == [f"{HOME}/#/?q=news"]


@every_form
@given(text=st.lists(st.sampled_from(MARKUP), min_size=1, max_size=6).map("".join))
def test_users_text_stays_text(form, text):
    text = f"{text}Prüfung{text}"
    body = built(form, [alert(summary=text, detail=text, labels={"a": text, "b": text})])
    post = SERVICES[form].schema.model_validate_json(json.dumps(body))

    assert post.markup == [LINK]
    assert post.shown.count("Prüfung") >= 4
    assert not {"\x1b", "\0", "\u202e"} & set(post.shown)


@pytest.mark.parametrize("form", payloads.CHAT_FORMS)
def test_no_mention_is_left_for_someone_to_forward(form):
    body = json.dumps(built(form, [alert(summary=" ".join(MARKUP))]), ensure_ascii=False)

    assert "@here" not in body
    assert form == "teams" or "<!channel>" not in body


@every_form
@pytest.mark.parametrize("character", "&@\U0001f4fa")
def test_a_thousand_alerts_with_the_longest_texts_fit(form, character):
    texts = {"summary": character * 500, "detail": character * 500}
    labels = {f"k{n}".ljust(32, "k"): character * 64 for n in range(8)}
    names = {"channel": "c" * 64, "rule": "r" * 64}
    alerts = [
        alert(receiver=f"{n:064}", value=n / 1000, cause=f"c{n}", labels=labels, **texts, **names)
        for n in range(1000)
    ]
    post = sent(form, alerts)

    for words in ("1000 of 1000 receivers", "vqm 0 to 0.999", "and 990 more"):
        assert words in post.shown
    assert "n" * 64 in sent(form, [alert(receiver="n" * 64, **names)]).shown


@every_form
@pytest.mark.parametrize(
    ("public_url", "links"),
    [
        ("https://a.example/t v)|>", ["https://a.example/t%20v%29%7C%3E/#/receivers/news/leeds"]),
        ("monitor.example.net", []),
    ],
)
def test_an_odd_public_url_does_not_spoil_the_message(form, public_url, links):
    assert sent(form, [alert()], public_url).markup == links


@every_form
def test_each_stand_in_refuses_the_default_body(form):
    with SERVICES[form]() as service:
        body = payloads.webhook_body([alert()], 1, SERVER)
        assert httpx.post(service.url, json=body, trust_env=False).status_code == 400


def test_the_default_body_and_alertmanagers_have_the_cause():
    body = payloads.webhook_body([alert(), alert(labels={"region": "north", "a": "b"})], 2, SERVER)
    annotations = payloads.alertmanager_alert(alert(), SERVER, 0)["annotations"]

    assert (body["cause"], body["labels"]) == ("packet loss", {"region": "north"})
    assert "(measured 0.72), caused by packet loss" in body["text"]
    assert annotations["cause"] == "packet loss"
    assert "caused by packet loss" in annotations["description"]


def test_alertmanager_knows_an_alert_by_the_labels_that_it_was_notified_with():
    def labels(active):
        shown = active.document(Subject("news", "box"), Calendar())
        return payloads.alertmanager_alert(shown, ServerSettings(), 9)["labels"]

    own = {"region": "north", "severity": "low", "service": "iptv"}
    fired = ActiveAlert("r", "black", "critical", "", 1, 1, fired_s=1, notified=True, labels=own)

    assert labels(fired).items() >= {"severity": "critical", "service": "rrvqm"}.items()
    assert labels(fired).items() >= {"label_region": "north", "label_severity": "low"}.items()
    assert labels(fired.with_labels({"region": "south"})) == labels(fired)
