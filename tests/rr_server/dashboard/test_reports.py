import json
import time
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from rrvqm.schema import Event
from tests.support.browser import aside, fits_its_window, forgive_failed_requests, watched_page
from tests.support.seeding import seed_incident, seed_receiver, with_services

pytestmark = pytest.mark.realtime

MARKUP = '=<img src=x onerror="alert(1)">, Zürich'
END_S = int(time.time()) // 60 * 60 - 600


@pytest.fixture(scope="module", autouse=True)
def fleet(server):
    def seed(name, vqms, **options):
        aside(seed_receiver, server.redis_url, "news", name, vqms, end_s=END_S, **options)

    seed("hall", [0.2] * 120, labels={"region": "north"})
    seed("bar", [0.2] * 60 + [0.5] * 30 + [0.9] * 30, labels={"region": MARKUP})
    seed("shed", [0.2] * 60 + [None] * 60, events=[Event("signal_lost", END_S - 60, END_S)])
    incident = "lost", "news", ["bar"], END_S - 30, END_S
    aside(with_services, server.redis_url, lambda services: seed_incident(services, *incident))


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.suggested_filename, download.value.path().read_text("utf-8-sig")


def test_a_free_span_by_label_is_shown_exported_and_followed_to_a_receiver(browser, server):
    with watched_page(browser, server.url, timezone_id="UTC") as page:
        page.goto("/#/reports")
        rows = page.locator(".report-rows tbody tr")
        expect(rows).to_contain_text(["3 receivers"])
        for name, time_s in ("From", END_S - 180), ("To", END_S):
            text = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M}"
            page.get_by_label(name, exact=True).fill(text)
        page.get_by_label("Group by").select_option("region")
        expect(rows.locator("th")).to_contain_text(["Without region", MARKUP, "north"])
        expect(rows.nth(1).locator("td")).to_have_text(
            ["", "75.00%", "1 min", "30 s", "30 s", "0", "1 min"]
        )

        incident = page.get_by_role("link", name="Packet loss at news/bar")
        expect(incident).to_have_attribute("href", "#/incidents/lost")

        name, text = saved(page, "CSV")
        assert name.startswith("availability-by-region-")
        assert '\'=<img src=x onerror=""alert(1)"">, Zürich' in text
        assert json.loads(saved(page, "JSON")[1])["span_s"] == 180

        page.reload()
        page.get_by_role("link", name=MARKUP).click()
        expect(rows.locator("th")).to_have_text(["news/bar"])
        page.set_viewport_size({"width": 360, "height": 700})
        assert fits_its_window(page)
        page.get_by_role("link", name="news/bar", exact=True).click()
        expect(page.locator("h1")).to_contain_text("bar")


def test_it_prints_in_light_colours_without_its_controls(page):
    page.emulate_media(color_scheme="dark")
    page.goto("/#/reports?span=1h&by=receiver")
    expect(page.locator(".report-rows tbody tr")).to_have_count(3)
    page.emulate_media(media="print")
    expect(page.locator("button:visible, input:visible, nav:visible")).to_have_count(0)
    expect(page.locator("h1")).to_have_css("color", "rgb(23, 27, 38)")


def test_a_filter_that_is_refused_is_explained(page):
    page.goto("/#/reports?label=north")
    expect(page.locator("main .notice")).to_contain_text("must be KEY=VALUE")
    page.get_by_label("Labels").fill("region=north")
    page.keyboard.press("Enter")
    expect(page.locator(".report-rows tbody tr")).to_contain_text(["1 receiver"])
    forgive_failed_requests(page)
