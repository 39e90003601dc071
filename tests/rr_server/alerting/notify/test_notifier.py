import asyncio
import base64
import hashlib
import hmac
import time
from datetime import UTC, datetime, timedelta

import pytest

from rr_server.alerting.notify import notifier, payloads, schedule
from rr_server.alerting.rules import Rule, Silence
from rr_server.fields import to_json
from rr_server.redis import keys
from rr_server.services import Services
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.errors import SettingError
from tests.support.alerts import alert
from tests.support.seeding import seed, with_services
from tests.support.servers import free_port
from tests.support.services.pagerduty import ROUTING_KEY, PagerDuty
from tests.support.webhook import Webhook

BAD, GOOD = [0.9] * 7, [0.1]
DELIVERY = "rrvqm:{_delivery}"
POLL_S = 0.02

pytestmark = pytest.mark.realtime


@pytest.fixture
def run(redis, monkeypatch):
    """Runs `scene`, then delivers from two servers at once until `is_done`."""
    monkeypatch.setattr(schedule, "_FIRST_PAUSE_S", 0.01)
    monkeypatch.setattr(notifier, "_POLL_INTERVAL_S", POLL_S)

    def run(scene, is_done, **sections):
        settings = Settings(**{"alerts": {"group_wait_s": 0}, **sections})

        async def work(services):
            await scene(services)
            servers = (services, Services(settings, services.store))
            tasks = [asyncio.create_task(server.notifier.run()) for server in servers]
            async with asyncio.timeout(60):
                while not is_done():  # noqa: ASYNC110
                    await asyncio.sleep(POLL_S)
            await asyncio.sleep(8 * POLL_S)  # Time for a duplicate to show.
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

        with_services(redis.url, work, settings)

    return run


def skip(services, seconds):
    """Moves the servers' steady time on."""
    now_s = services.clock.now_s
    services.clock.now_s = lambda: now_s() + seconds


async def fire_and_resolve(services):
    await seed(services, Subject("news", "kitchen"), BAD)
    await seed(services, Subject("news", "kitchen"), GOOD)


def test_a_webhook_gets_each_change_once_in_order_and_signed(run):
    secret = "whsec_" + base64.b64encode(b"key").decode()
    with Webhook(500, 503) as hook:
        webhook = {"url": hook.url, "secret": secret, "headers": {"X-Team": "video"}}
        run(fire_and_resolve, lambda: len(hook.accepted) == 2, webhooks={"ops": webhook})
    assert [one.json["state"] for one in hook.attempts] == ["firing"] * 3 + ["resolved"]
    ids = [one.headers["webhook-id"] for one in hook.attempts]
    assert ids[0] == ids[1] == ids[2] != ids[3]
    for _, _, headers, body in hook.attempts:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = base64.b64encode(hmac.new(b"key", signed, hashlib.sha256).digest()).decode()
        assert (headers["webhook-signature"], headers["x-team"]) == (f"v1,{digest}", "video")
    firing = hook.accepted[0]
    link = "http://127.0.0.1:8080/#/receivers/news/kitchen"
    assert firing["text"] == f"[firing] news, kitchen: vqm is above 0.6 (measured 0.9) {link}"
    assert (firing["receiver"], firing["channel_wide"]) == ("kitchen", False)


def test_receivers_that_go_bad_together_make_one_notification(run):
    async def scene(services):
        await seed(services, Subject("news", "fine"), GOOD)
        await asyncio.gather(*(seed(services, Subject("news", name), BAD) for name in "abc"))
        skip(services, 30)

    with Webhook() as hook:
        sections = {"webhooks": {"ops": {"url": hook.url}}, "alerts": {"group_wait_s": 30}}
        run(scene, lambda: hook.accepted, **sections)
    [told] = hook.accepted
    assert sorted(one["receiver"] for one in told["alerts"]) == ["a", "b", "c"]
    assert (told["receiver"], told["channel_wide"]) == (None, True)
    assert "3 of 4 receivers" in told["text"]


def test_a_rejected_body_or_a_dead_destination_holds_up_nothing_else(run):
    with Webhook(*[400] * 4) as picky, Webhook(*[500] * 999) as dead, Webhook() as elsewhere:
        webhooks = {"picky": {"url": picky.url}, "dead": {"url": dead.url}}
        webhooks["elsewhere"] = {"url": elsewhere.url, "channel": "sport*"}
        run(fire_and_resolve, lambda: picky.accepted, webhooks=webhooks)
    assert [told["state"] for told in picky.accepted] == ["resolved"]
    assert {attempt.json["state"] for attempt in dead.attempts} == {"firing"}
    assert elsewhere.attempts == []


def test_an_end_says_whether_it_is_a_recovery_with_the_last_value_and_a_link(run):
    async def scene(services):
        await fire_and_resolve(services)
        lease = await seed(services, Subject("news", "bar"), [*BAD, 0.8])
        lease.recorder.close("stopped", time.time())
        await lease.commit()
        await lease.relay()

    def ends():
        return [one for body in manager.accepted for one in body if "reason" in one["annotations"]]

    home = "https://monitor.example.net/tv/"
    with Webhook() as hook, Webhook() as manager:
        sections = {
            "webhooks": {"a": {"url": hook.url}},
            "alertmanagers": {"b": {"url": manager.url}},
        }
        sections["server"] = {"public_url": home}
        run(scene, lambda: len(hook.accepted) == 4 and len(ends()) == 2, **sections)
    recovered, stopped = (told for told in hook.accepted if told["state"] == "resolved")
    assert (recovered["reason"], recovered["value"]) == ("recovered", 0.1)
    assert recovered["text"].startswith("[resolved] news, kitchen: recovered (now 0.1).")
    link = f"{home}#/receivers/news/bar"
    assert stopped["text"] == (
        "[resolved] news, bar: the agent was stopped, and the fault may still be there "
        f"(last measured 0.8). The alert was: vqm is above 0.6 {link}"
    )
    assert (stopped["reason"], stopped["value"], stopped["url"]) == ("stopped", 0.8, home)
    assert stopped["link"] == stopped["alerts"][0]["link"] == ends()[1]["generatorURL"] == link
    assert [end["annotations"]["reason"] for end in ends()] == ["recovered", "stopped"]
    assert ends()[1]["annotations"]["description"] in stopped["text"]


def test_retry_after_holds_off_every_server_even_once_the_lease_is_over(run):
    async def scene(services):
        await fire_and_resolve(services)
        first = Services(services.settings, services.store).notifier
        task = asyncio.create_task(first.run())
        while (await first.destinations())[0].state == "ok":  # noqa: ASYNC110
            await asyncio.sleep(POLL_S)
        task.cancel()
        [lease] = await services.store.redis.keys("*:lease")
        await services.store.redis.delete(lease)
        task = asyncio.create_task(Services(services.settings, services.store).notifier.run())
        await asyncio.sleep(8 * POLL_S)
        task.cancel()
        assert len(hook.attempts) == 1
        assert 100 < (await first.destinations())[0].retry_in_s <= 200
        skip(services, 200)

    with Webhook(429, retry_after="200") as hook:
        run(scene, lambda: hook.accepted, webhooks={"ops": {"url": hook.url}})


def watching(scene, shown):
    """The scene, after which `shown` is kept up to date with the destinations."""
    tasks = []

    async def watch(services):
        while True:
            shown[:] = await services.notifier.destinations()
            await asyncio.sleep(POLL_S)

    async def watched(services):
        await scene(services)
        tasks.append(asyncio.create_task(watch(services)))

    return watched


def test_a_404_loses_nothing_and_is_reported_without_the_url(run):
    shown = []
    with Webhook(*[404, 401] * 3) as mended, Webhook(*[404] * 999) as gone:
        urls = {"mended": mended.url, "gone": f"{gone.url}/hunter2"}
        urls["closed"] = f"http://user:hunter2@127.0.0.1:{free_port()}/hunter2"
        webhooks = {name: {"url": url} for name, url in urls.items()}

        def is_done():
            found = [(one.state, one.queued, one.dropped) for one in shown]
            return found == [("ok", 0, 0), ("failing", 2, 0), ("failing", 2, 0)]

        run(watching(fire_and_resolve, shown), is_done, webhooks=webhooks)
    assert [told["state"] for told in mended.accepted] == ["firing", "resolved"]
    causes = [(None, None), (404, "it answered 404"), (None, "no connection could be made")]
    assert [(one.status, one.cause) for one in shown] == causes
    assert "hunter2" not in repr(shown)


def test_a_refused_alert_that_is_firing_is_never_dropped_and_lets_others_pass(run):
    class Picky(Webhook):
        def answer(self, headers, body):
            return 400 if b"sport" in body and len(self.attempts) < 7 else 200, b""

    async def scene(services):
        for channel in "sport", "news":
            await seed(services, Subject(channel, "hall"), BAD)

    shown = []
    with Picky() as hook:
        run(
            watching(scene, shown),
            lambda: len(hook.accepted) == 2,
            webhooks={"a": {"url": hook.url}},
        )
    assert [one.json["channel"] for one in hook.attempts] == ["sport", "news", *["sport"] * 6]
    assert (shown[0].state, shown[0].dropped) == ("ok", 0)


def test_what_was_dropped_stays_visible_once_the_destination_is_back(run):
    shown = []
    with Webhook(*[400] * 4) as hook:
        run(
            watching(fire_and_resolve, shown),
            lambda: hook.accepted,
            webhooks={"a": {"url": hook.url}},
        )
    assert (shown[0].state, shown[0].queued, shown[0].dropped) == ("ok", 0, 1)
    assert shown[0].last_dropped.timestamp() == pytest.approx(time.time(), abs=60)


def test_an_unreadable_notification_is_set_aside_and_named(run, caplog):
    async def scene(services):
        queue = f"{DELIVERY}:webhooks.ops:queue"
        await services.store.redis.xadd(queue, {"alert": b"\xff{"}, "1-0")
        await services.store.redis.xadd(queue, {"alert": to_json(alert(severity="dire"))}, "2-0")
        await services.store.redis.zadd(f"{keys.INDEX}:alerts:open", {"1|news/x|r|{": 0, "?": 0})
        await fire_and_resolve(services)

    shown = []
    with PagerDuty() as pager:
        webhook = {"format": "pagerduty", "url": pager.url, "routing_key": ROUTING_KEY}
        run(watching(scene, shown), lambda: len(pager.received) == 2, webhooks={"ops": webhook})
    assert (pager.pages, pager.open, shown[0].dropped) == (1, set(), 2)
    assert "the notification 1-0 of rrvqm:{_delivery}:webhooks.ops:queue" in caplog.text


@pytest.mark.parametrize(("least", "pages"), [("critical", 1), ("info", 2)])
def test_raising_a_firing_rule_to_critical_rings_the_pager(run, least, pages):
    async def change(services, severity):
        await services.policies.put_rule("mine", Rule(metric="vqm", above=0.3, severity=severity))
        await asyncio.gather(*(seed(services, Subject("news", name), [0.35]) for name in "ab"))
        task = asyncio.create_task(services.notifier.run())
        while (await services.notifier.destinations())[0].queued:  # noqa: ASYNC110
            await asyncio.sleep(POLL_S)
        task.cancel()
        await asyncio.wait([task])

    async def scene(services):
        await change(Services(services.settings, services.store), "warning")
        await services.store.redis.delete(f"{DELIVERY}:webhooks.pager:lease")
        await change(services, "critical")

    with PagerDuty() as pager:
        webhook = {"format": "pagerduty", "url": pager.url, "routing_key": ROUTING_KEY}
        webhooks = {"pager": webhook | {"min_severity": least}}
        run(scene, time.time, webhooks=webhooks, alerts={"group_wait_s": 0.5})
    assert (pager.pages, len(pager.open)) == (pages, 1)


def test_an_outbox_that_was_not_relayed_is_delivered_once_by_the_next_holder(run):
    async def scene(services):
        # Seeding leaves its outbox stored, as a server that died just after relaying would.
        for vqms in (BAD, [], []):
            await seed(services, Subject("news", "kitchen"), vqms)

    with Webhook() as hook:
        run(scene, lambda: hook.accepted, webhooks={"ops": {"url": hook.url}})
    assert len(hook.attempts) == 1


def test_alertmanager_is_told_again_while_an_alert_fires(run, monkeypatch):
    monkeypatch.setattr(payloads, "REPEAT_S", 0.1)

    async def scene(services):
        await seed(services, Subject("news", "kitchen"), BAD)

    with Webhook() as hook:
        run(scene, lambda: len(hook.accepted) >= 3, alertmanagers={"main": {"url": hook.url}})
    assert {attempt.path for attempt in hook.attempts} == {"/api/v2/alerts"}
    labels = {"alertname": "poor_quality", "severity": "critical", "service": "rrvqm"}
    for [one] in hook.accepted:
        assert one["labels"] == {**labels, "channel": "news", "receiver": "kitchen"}
        assert one["annotations"]["value"] == "0.9"
    assert hook.accepted[-1][0]["endsAt"] > hook.accepted[0][0]["endsAt"]


def test_pagerduty_pages_once_for_a_channel_and_closes_when_the_last_receiver_recovers(
    run, monkeypatch, caplog
):
    async def change(services, channel, names, vqms):
        await asyncio.gather(*(seed(services, Subject(channel, name), vqms) for name in names))
        while (await services.notifier.destinations())[0].queued:  # noqa: ASYNC110
            await asyncio.sleep(POLL_S)
        return sorted(key for _, key in pager.open)

    async def scene(services):
        news, sport = (f"rrvqm/pager/{channel}/poor_quality" for channel in ("news", "sport"))
        task = asyncio.create_task(services.notifier.run())
        assert await change(services, "news", "abcdefgh", BAD) == [news]
        assert await change(services, "sport", "a", BAD) == [news, sport]
        assert await change(services, "news", "z", BAD) == [news, sport]
        assert await change(services, "news", "zabc", GOOD) == [news, sport]
        assert await change(services, "news", "defg", GOOD) == [news, sport]
        assert await change(services, "news", "h", GOOD) == [sport]
        assert await change(services, "sport", "a", GOOD) == []
        task.cancel()
        await asyncio.wait([task])

    monkeypatch.setenv("PAGER_KEY", f"{ROUTING_KEY}\n")
    with PagerDuty(429, 500) as pager:
        webhook = {"format": "pagerduty", "url": pager.url, "routing_key_env": "PAGER_KEY"}
        run(scene, time.time, webhooks={"pager": webhook})
    assert (pager.pages, pager.refused) == (2, [])
    assert "it answered 429" in caplog.text
    assert ROUTING_KEY not in caplog.text


def test_an_alert_that_pagerduty_was_never_told_of_keeps_nothing_open(run):
    async def scene(services):
        end = datetime.now(UTC) + timedelta(hours=1)
        times = {"start": end - timedelta(hours=2), "end": end}
        silence = Silence(id="s", receiver="quiet", rule="*", comment="", **times)
        await services.policies.put_silence(silence)
        await seed(services, Subject("news", "quiet"), BAD)
        await fire_and_resolve(services)

    with PagerDuty() as pager:
        webhook = {"format": "pagerduty", "url": pager.url, "routing_key": ROUTING_KEY}
        run(scene, lambda: len(pager.received) == 2, webhooks={"pager": webhook})
    assert (pager.pages, pager.open) == (1, set())


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"secret_env": "NO_SUCH_SECRET"}, "NO_SUCH_SECRET"),
        ({"secret": "whsec_*"}, "not base64"),
        ({"ca_file": "none.pem"}, "ca_file"),
    ],
)
def test_a_destination_that_cannot_work_stops_the_start(run, fields, words):
    with pytest.raises(SettingError, match=words):
        run(None, time.time, webhooks={"ops": {"url": "http://127.0.0.1:9", **fields}})
