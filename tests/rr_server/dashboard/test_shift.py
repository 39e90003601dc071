"""An operator's shift, done wholly in the dashboard, on a server that requires tokens."""

import csv
import re
import time
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from rrvqm.geometry import Region
from rrvqm.schema import Event
from rrvqm.wire.messages import Pins
from tests.support.browser import (
    aside,
    drag,
    expect_colour,
    forgive_failed_requests,
    plain_jpeg,
    sign_in,
    watched_page,
)
from tests.support.seeded_incidents import seed_evidence, seed_lasting, wait_for_incident
from tests.support.servers import ServerProcess
from tests.support.tokens import bearer, make_token

pytestmark = pytest.mark.realtime

MARKUP = '=<img src=x onerror="alert(1)">'
TICKER = Region(312, 0, 360, 640)


@pytest.fixture
def server(tmp_path):
    """An edge in one region has gone bad, and a receiver elsewhere shows a ticker."""
    with ServerProcess(tmp_path) as server:
        names = {"read": "guest", "operator": "asha", "admin": "chief"}
        server.tokens = {
            scope: aside(make_token, server.redis_url, scope, name=name)
            for scope, name in names.items()
        }
        server.http.headers.update(bearer(server.tokens["admin"]))

        def seed(receiver, vqm, **options):
            vqms = [vqm] * 10 if receiver else []
            aside(seed_lasting, server, "news", receiver, vqms, still=plain_jpeg("grey"), **options)

        seed(None, None)
        overlay = Event("overlay", time.time() - 5, None, "a ticker", TICKER)
        seed("lobby", 0.3, labels={"region": "south"}, events=[overlay], agent_pins=Pins(gain=1.0))
        seed("edge", 0.8, labels={"region": MARKUP})
        seed("home", 0.8, labels={"region": MARKUP}, upstream="edge")
        found = wait_for_incident(server, "news", lambda one: len(one["receivers"]) == 2)
        aside(seed_evidence, server.redis_url, found["id"], plain_jpeg("blue"), plain_jpeg("red"))
        yield server


def test_a_shift(browser, server):
    with watched_page(browser, server.url, timezone_id="UTC") as page:
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.goto("/")
        sign_in(page, server.tokens["read"])
        see_the_incident_and_its_evidence(page)
        acknowledge(page, server)
        plan_a_silence(page, server)
        ignore_the_ticker(page, server)
        edit_a_rule(page, server)
        export_a_report(page)

        assert not [url for url in urls if any(token in url for token in server.tokens.values())]
        assert not [url for url in urls if url.endswith("/x")]
        forgive_failed_requests(page)


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def change_token(page, token):
    click(page, "Sign out")
    sign_in(page, token)


def see_the_incident_and_its_evidence(page):
    expect(page.locator(".nav-count.unattended")).to_have_text("1")
    expect(page.locator("a.row", has_text="home").locator(".label")).to_have_text(
        f"region={MARKUP}"
    )
    page.get_by_role("region", name="Unresolved incidents").get_by_role("link").click()

    expect(page.locator(".incident-facts .label")).to_have_text(f"region={MARKUP}")
    expect(page.locator(".point", has_text="Origin")).to_contain_text("edge")
    expect_colour(page.locator(".original server-picture"), "blue")
    expect_colour(page.locator(".received server-picture"), "red")
    click(page, "Wipe")
    drag(page, page.locator(".stage"), (0.5, 0.5), (0.25, 0.5))
    expect(page.get_by_role("slider")).to_have_value("25")


def acknowledge(page, server):
    click(page, "Acknowledge")
    expect(page.locator(".response")).to_contain_text(
        re.compile("Not acknowledged.*operator scope")
    )

    change_token(page, server.tokens["operator"])
    page.get_by_label("Comment").fill(MARKUP)
    click(page, "Acknowledge")
    expect(page.locator(".acknowledged")).to_contain_text("Acknowledged by asha")
    expect(page.locator(".comment")).to_have_text(MARKUP)
    expect(page.locator(".nav-count:not(.unattended)")).to_have_text("1")


def plan_a_silence(page, server):
    page.get_by_role("link", name="Silence it").click()
    expect(page.get_by_label("Channel", exact=True)).to_have_value("news")
    start = datetime.now(UTC).replace(second=0, microsecond=0) + timedelta(days=1)
    page.get_by_label("Labels").fill("region=south")
    page.get_by_label("Start").fill(f"{start:%Y-%m-%dT%H:%M}")
    page.get_by_label("Comment").fill(MARKUP)
    click(page, "Save silence")

    expect(page.locator(".card", has_text="Planned (1)")).to_contain_text(MARKUP)
    (silence,) = server.items("/v1/silences")
    assert (silence["channel"], datetime.fromisoformat(silence["start"])) == ("news", start)


def ignore_the_ticker(page, server):
    page.get_by_role("link", name="Receivers", exact=True).click()
    page.get_by_role("searchbox").fill("region=south")
    expect(page.locator("a.row")).to_have_count(1)
    page.locator("a.row").click()
    click(page, "Ignore it")
    expect(page.locator(".ignoring")).to_contain_text("admin scope")

    change_token(page, server.tokens["admin"])
    click(page, "Ignore it")
    expect(page.locator(".rectangles li")).to_have_text([re.compile("Ignored 640\xd748 at 0, 312")])
    pins = server.receiver("news", "lobby")["pins"]
    assert (pins["gain"], [Region(**each) for each in pins["ignore"]]) == (1, [TICKER])


def edit_a_rule(page, server):
    page.get_by_role("link", name="Rules").click()
    rule = page.locator("[data-key=degraded_quality]")
    click(rule, "Edit")
    page.get_by_label("Threshold", exact=True).fill("0.45")
    click(page, "Save")
    expect(rule).to_contain_text("0.45")
    assert server.get("/v1/rules/degraded_quality")["above"] == 0.45


def export_a_report(page):
    page.get_by_role("link", name="Reports").click()
    page.get_by_label("Group by").select_option("region")
    expect(page.locator(".report-rows")).to_contain_text(MARKUP)
    with page.expect_download() as download:
        click(page, "CSV")
    rows = csv.reader(download.value.path().read_text("utf-8-sig").splitlines())
    assert {"south", f"'{MARKUP}"} <= {cell for row in rows for cell in row}
