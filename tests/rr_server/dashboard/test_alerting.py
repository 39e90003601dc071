"""What the dashboard says of alerts that end, that are not delivered, and that have no video."""

import re
import time

import pytest
import redis
from playwright.sync_api import expect

from rr_server.alerting import policies
from rr_server.settings import load_settings
from rr_server.subject import Subject
from tests.support.browser import aside, fits_its_window, watched_page
from tests.support.seeding import seed, with_services
from tests.support.servers import ServerProcess, wait_until
from tests.support.tokens import make_token
from tests.support.webhook import Webhook
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime


async def recover_one_and_stop_another(services):
    await seed(services, Subject("news", "hall"), [0.9] * 7 + [0.1])
    lease = await seed(services, Subject("news", "bar"), [0.9] * 7 + [0.8])
    lease.recorder.close("stopped", time.time())
    await lease.commit()
    await lease.relay()


def test_a_failing_destination_a_stopped_alert_and_a_dead_source_show(browser, tmp_path):
    with (
        Webhook(*[503] * 9999, retry_after="0") as hook,
        ServerProcess(
            tmp_path, f"alerts.group_wait_s = 0\nwebhooks.ops.url = '{hook.url}/hunter2'"
        ) as server,
        watched_page(browser, server.url, viewport={"width": 400, "height": 800}) as page,
    ):
        settings = load_settings(server.config_path)
        aside(with_services, server.redis_url, recover_one_and_stop_another, settings)
        with WireAgent(server) as agent:
            agent.join("sport", spec=None)
            agent.flush(silent_since_s=time.time() - 6)
        server.http.post("/v1/silences", json={"channel": "nwes", "duration_s": 600})

        page.goto("/")
        item = page.locator("#delivery")
        expect(item).to_contain_text(re.compile(r"reaching \[webhooks.ops\].*It answered 503"))
        expect(page.locator(".group", has_text="sport")).to_contain_text("signal_lost")
        assert "hunter2" not in page.content() + server.http.get("/v1/destinations").text
        assert fits_its_window(page)
        failing = 'rrvqm_destination_failing{destination="webhooks.ops"} 1.0'
        assert failing in server.http.get("/metrics").text

        hook.statuses.clear()
        page.get_by_role("link", name="Alerts").click()
        rows = page.locator(".annotations li")
        expect(rows.filter(has_text="hall")).to_contain_text(re.compile("Recovered.*back at 0.10"))
        expect(rows.filter(has_text="bar")).to_contain_text(
            re.compile(r"Stopped.*last measured 0.80\); ended because its agent was stopped")
        )
        expect(page.locator(".silences")).to_contain_text("did you mean 'news'?")
        expect(item).to_be_hidden()


def test_dropped_notifications_and_an_unreadable_rule_show(browser, tmp_path):
    class TakesOnlyEnds(Webhook):
        def answer(self, headers, body):
            return 400 if b"[firing]" in body else 200, b""

    with (
        TakesOnlyEnds() as hook,
        ServerProcess(
            tmp_path, f"alerts.group_wait_s = 0\nwebhooks.ops.url = '{hook.url}'"
        ) as server,
        redis.from_url(server.redis_url) as store,
        watched_page(browser, server.url, viewport={"width": 400, "height": 800}) as page,
    ):
        store.hset(policies.RULES, "mine", "{")
        store.set(policies.REVISION, "changed")
        aside(
            with_services,
            server.redis_url,
            recover_one_and_stop_another,
            load_settings(server.config_path),
        )
        wait_until(lambda: server.items("/v1/destinations")[0]["queued"] == 0)

        page.goto("/#/rules")
        expect(page.get_by_text("stored rule mine cannot be read")).to_be_visible()
        expect(page.locator("#delivery")).to_contain_text(
            "2 notifications never reached [webhooks.ops]"
        )
        assert fits_its_window(page)


def test_a_token_is_not_sent_unencrypted_to_another_machine_without_asking(browser, tmp_path):
    with ServerProcess(tmp_path) as server, browser.new_context(base_url=server.url) as context:
        token, page = aside(make_token, server.redis_url, "read"), context.new_page()
        page.add_init_script("Object.defineProperty(window, 'isSecureContext', {value: false})")
        page.goto("/")
        page.get_by_label("Token", exact=True).fill(token)
        page.get_by_role("button", name="Sign in").click()
        assert page.evaluate("sessionStorage.length") == 0
        page.get_by_label("Send the token unencrypted").check()
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()
