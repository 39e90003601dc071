"""The pages for rules and silences, as an operator uses them."""

import re
import time
from datetime import datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from rr_server.alerting.rules import MEASURES, Metric
from tests.support.browser import aside, fits_its_window, forgive_failed_requests, watched_page
from tests.support.seeding import seed_receiver
from tests.support.servers import ServerProcess
from tests.support.tokens import bearer, make_token

pytestmark = pytest.mark.realtime

MARKUP = "<img src=x onerror=alert(1)>"
ZONE = "America/New_York"
CONFIG = "[rules.from_file]\nmetric = 'black'\nlabels.region = 'nort'"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its receivers' scores are dated ahead, so that they stay current."""
    with ServerProcess(tmp_path_factory.mktemp("policies"), CONFIG) as server:
        server.tokens = {s: aside(make_token, server.redis_url, s) for s in ("operator", "admin")}
        server.http.headers.update(bearer(server.tokens["admin"]))
        for name, vqm, region in (
            ("hull", 0.9, "north"),
            ("ayr", 0.3, "north"),
            ("deal", 0.5, MARKUP),
        ):
            options = {"labels": {"region": region}, "end_s": time.time() + 600}
            aside(seed_receiver, server.redis_url, "news", name, [vqm] * 7, **options)
        yield server


@pytest.fixture
def page(browser, server):
    window = {"width": 380, "height": 800}
    with watched_page(browser, server.url, viewport=window, timezone_id=ZONE) as page:
        yield page
        forgive_failed_requests(page)


def sign_in(page, token, link):
    page.goto(link)
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def fill(page, **fields):
    for label, text in fields.items():
        page.get_by_label(label.replace("_", " "), exact=True).fill(text)


def click(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def test_a_rule_is_made_edited_disabled_and_deleted(page, server):
    sign_in(page, server.tokens["admin"], "/#/rules")
    from_file, row = page.locator("[data-key=from_file]"), page.locator("[data-key=mine]")
    preview, problem = page.locator(".preview"), page.locator(".form-problem")
    expect(from_file).to_contain_text(re.compile("Read-only.*did you mean 'north'"))
    expect(from_file.get_by_role("button")).to_have_count(0)

    click(page, "New rule")
    offered = page.locator("[name=metric] option").evaluate_all("all => all.map(o => o.value)")
    assert (set(offered), set(offered[: len(MEASURES)])) == (set(get_args(Metric)), set(MEASURES))
    fill(page, Name="black", Threshold="0.4", Description=MARKUP)
    expect(preview).to_contain_text("Covers 3 receivers; 2 breach it now")
    fill(page, Labels="region=n*")
    expect(preview.locator(".chip")).to_have_text(["news / hull: 0.9", "news / ayr: 0.3"])
    click(page, "Save")
    expect(problem).to_have_text("Name: there is already a rule black.")
    fill(page, Name="mine", Threshold="0,4")
    click(page, "Save")
    expect(problem).to_have_text("Threshold: it should be a valid number.")
    fill(page, Threshold="0.4")
    server.http.put("/v1/rules/meanwhile", json={"metric": "black"})
    expect(page.locator("[data-key=meanwhile]")).to_be_visible()
    expect(page.get_by_label("Threshold")).to_be_focused()
    assert fits_its_window(page)
    click(page, "Save")
    expect(row).to_contain_text(f"{MARKUP}Covers 2 receivers; 1 breaches it now")

    before = server.get("/v1/rules/mine")
    assert (before["above"], before["labels"]) == (0.4, {"region": "n*"})
    click(row, "Edit")
    click(row, "Disable")
    expect(row).to_contain_text("Disabled")
    fill(page, Threshold="0.2")
    click(page, "Save")
    expect(row).to_contain_text("2 breach it now")
    assert server.get("/v1/rules/mine") == before | {"above": 0.2, "enabled": False}
    click(row, "Delete")
    click(row, "Delete it and end its alerts")
    expect(row).to_have_count(0)


def test_an_operator_plans_and_ends_silences_but_cannot_change_a_rule(page, server):
    sign_in(page, server.tokens["operator"], "/#/silences?channel=news&receiver=h*&rule=poor*")
    preview, problem = page.locator(".preview"), page.locator(".form-problem")
    active, planned = (
        page.locator(".card", has_text=f"{name} (") for name in ("Active", "Planned")
    )
    expect(preview.locator(".chip")).to_have_text(["news / hull: poor_quality"])
    page.get_by_role("button", name="Save silence").dblclick(delay=100)
    expect(active).to_contain_text(re.compile(r"poor\*on h\* of news.*Made by test at"))
    (silence,) = server.items("/v1/silences")
    assert (silence["receiver"], silence["start"]) == ("h*", silence["created"])
    click(active, "End now")
    expect(active).to_contain_text("Active (0)")

    start = datetime.now(ZoneInfo(ZONE)).replace(hour=12, minute=30, second=0, microsecond=0)
    start += timedelta(days=2)
    fill(page, Labels=f"region={MARKUP}", Comment=MARKUP, Start="2020-01-01T00:00")
    expect(preview.locator(".chip")).to_have_text([re.compile("news / deal")])
    click(page, "Save silence")
    expect(problem).to_have_text("Start: that time has passed.")
    page.get_by_label("Finish").select_option("time")
    fill(page, Start=f"{start:%Y-%m-%dT%H:%M}", End=f"{start:%Y-%m-%d}T11:00")
    click(page, "Save silence")
    expect(problem).to_have_text("End: give a time after the start.")
    fill(page, End=f"{start:%Y-%m-%d}T14:00")
    click(page, "Save silence")
    expect(planned).to_contain_text(re.compile(rf"12:30.*14:00.*{re.escape(MARKUP)}Covers 1 rec"))
    assert fits_its_window(page)
    (silence,) = server.items("/v1/silences")
    times = [datetime.fromisoformat(silence[name]) for name in ("start", "end")]
    assert times == [start, start + timedelta(minutes=90)]
    click(planned, "Cancel")
    expect(planned).to_contain_text("Planned (0)")

    page.get_by_role("link", name="Rules").click()
    click(page.locator("[data-key=black]"), "Edit")
    click(page, "Save")
    expect(problem).to_contain_text("This needs the admin scope")
