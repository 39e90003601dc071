"""The pages of incidents, which a real server makes of seeded alerts."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import (
    aside,
    drag,
    expect_colour,
    fits_its_window,
    forgive_failed_requests,
    plain_jpeg,
    swipe,
    watched_page,
)
from tests.support.seeded_incidents import seed_evidence, seed_lasting, wait_for_incident

pytestmark = pytest.mark.realtime

LONG = "x" * 64


@pytest.fixture(scope="module")
def incident(server):
    """An encoder is starved. Another receiver, which is fed by the source, is well."""
    still = plain_jpeg("grey")
    aside(seed_lasting, server, "news", None, still=still)
    aside(seed_lasting, server, "news", "studio", [0.1] * 10, still=still)
    aside(seed_lasting, server, "news", "encoder", [0.8] * 10, still=still)
    aside(seed_lasting, server, "news", LONG, [0.8] * 10, still=still, upstream="encoder")
    found = wait_for_incident(server, "news", lambda one: len(one["receivers"]) == 2)
    aside(seed_evidence, server.redis_url, found["id"], plain_jpeg("blue"), plain_jpeg("red"))
    return wait_for_incident(server, "news", lambda one: len(one["evidence"]) == 4)


def test_a_receiver_leads_to_its_incident_whose_origin_and_evidence_show(page, incident):
    page.goto(f"/#/receivers/news/{LONG}")
    page.locator("a.incident").click()

    expect(page.get_by_role("heading", level=1)).to_contain_text("on news")
    expect(page.locator(".status-summary")).to_contain_text(incident["summary"])
    points = page.locator("a.point .point-name")
    expect(points).to_have_text(["encoderOrigin", f"{LONG}Affected", "studio"])
    expect(page.locator(".annotations")).to_contain_text("news / encoder")
    expect(page.locator(".evidence")).to_contain_text(re.compile("at encoder.*frame 225"))
    expect_colour(page.locator(".original server-picture"), "blue")
    expect_colour(page.locator(".received server-picture"), "red")
    expect(page.get_by_role("button", name="After")).to_be_disabled()

    page.get_by_role("button", name="Before").click()
    with page.expect_request(re.compile("before/received")):
        page.get_by_role("button", name=LONG).click()
    expect(page.locator(".evidence")).to_contain_text(re.compile(f"at {LONG}.*frame 25"))
    page.get_by_role("button", name="Heat map").click()
    expect(page.locator(".heat-overlay rect")).to_have_count(144)


def test_the_wipe_follows_the_mouse_the_keyboard_and_a_finger(browser, server, incident):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True}
    with watched_page(browser, server.url, **phone) as page:
        page.goto("/#/incidents")
        expect(page.locator("a.incident").first).to_be_visible()
        assert fits_its_window(page)
        page.goto(f"/#/incidents/{incident['id']}")
        page.get_by_role("button", name="Wipe").click()
        stage, received = page.locator(".stage"), page.locator(".received server-picture")

        drag(page, stage, (0.5, 0.5), (0.2, 0.5))
        expect(received).to_have_css("clip-path", "inset(0px 0px 0px 20%)")
        page.get_by_role("slider").press("ArrowRight")
        expect(received).to_have_css("clip-path", "inset(0px 0px 0px 21%)")
        swipe(page, stage, (0.3, 0.5), (0.9, 0.5))
        expect(received).to_have_css("clip-path", "inset(0px 0px 0px 90%)")
        assert fits_its_window(page)


def test_a_merged_incident_whose_later_pair_is_not_aligned(page, incident):
    pair = incident["evidence"][0] | {"aligned": False, "heat_map": None}
    merged = incident | {"evidence": [incident["evidence"][1], pair | {"phase": "during"}]}
    page.route("**/v1/incidents/*", lambda route: route.fulfill(json=merged))
    page.goto("/#/incidents/absorbed")

    expect(page).to_have_url(re.compile(f"#/incidents/{incident['id']}$"))
    expect(page.locator(".evidence .notice")).to_contain_text("Not the same frame")
    page.get_by_role("button", name="Heat map").click()
    expect(page.locator(".evidence")).to_contain_text("no heat map")
    page.get_by_role("button", name="During", exact=True).click()
    expect(page.locator(".evidence")).to_contain_text("Both show frame 225")


def test_an_incident_without_evidence_says_why_and_outlasts_its_channel(page, server, channel):
    aside(seed_lasting, server, channel, "box", [0.8] * 10)
    page.goto(f"/#/incidents?channel={channel}")
    page.locator("a.incident").click()
    expect(page.locator(".evidence")).to_contain_text("Its channel has no source")

    server.http.delete(f"/v1/channels/{channel}/receivers/box")
    expect(page.locator("main")).to_contain_text("The channel no longer exists")
    page.goto("/#/incidents/nothing")
    expect(page.get_by_role("heading", name="No such incident")).to_be_visible()
    forgive_failed_requests(page)
