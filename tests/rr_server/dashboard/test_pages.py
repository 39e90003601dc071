"""The dashboard as an operator uses it, on a real server whose store is seeded."""

import csv
import re
import threading
import time
from contextlib import contextmanager
from functools import partial

import pytest
from playwright.sync_api import expect

from rrvqm.geometry import Region
from rrvqm.schema import Event
from tests.support.browser import aside, fits_its_window, forgive_failed_requests, watched_page
from tests.support.seeding import CROPPED, seed_receiver, seed_receivers
from tests.support.servers import ServerProcess
from tests.support.tokens import make_token, revoke_token

pytestmark = pytest.mark.realtime

LONG = "x" * 64
MARKUP = "<img src=x onerror=alert(1)>"


@contextmanager
def reporting(server, levels):
    """Gives each (channel, receiver) of `levels` its VQM once a second, as an agent would."""
    done = threading.Event()

    def report(seconds):
        vqms = {name: [vqm] * seconds if name[1] else [] for name, vqm in levels.items()}
        damage = bytes([250] * 5 + [0] * 139)
        seed_receivers(
            server.redis_url, vqms, expected=0.2, damage=damage, cause="blur and blocking"
        )

    def keep_reporting():
        while not done.wait(1):
            report(1)

    aside(report, 10)
    thread = threading.Thread(target=keep_reporting)
    thread.start()
    try:
        yield levels
    finally:
        done.set()
        thread.join()


@pytest.fixture(scope="module")
def levels(server):
    now_s = time.time()
    aside(seed_receiver, server.redis_url, "sport", "old", [0.1], end_s=now_s - 60)
    event = Event("delay_changed", now_s - 20, now_s - 20, MARKUP)
    aside(seed_receiver, server.redis_url, "sport", "bar", events=[event])
    fleet = {("arts", None): 0, ("arts", "hall"): 0.1, (LONG, None): 0, (LONG, LONG): 0.3}
    fleet |= {("sport", None): 0, ("sport", "attic"): 0.1, ("sport", "bar"): 0.7}
    with reporting(server, fleet) as levels:
        yield levels


def test_the_overview_has_the_worst_first_with_why_and_follows_changes(page, levels):
    page.goto("/")
    expect(page.locator(".group h2")).to_have_text(["sport", "arts", LONG])
    rows = page.locator("a.row")
    expect(rows.locator(".cell-name")).to_have_text(["bar", "old", "attic", "hall", LONG])
    expect(rows.first).to_contain_text(
        re.compile("Poor.*0.70.*Blur and blocking.*ago.*poor_quality")
    )
    expect(rows.nth(1).locator(".cell-score")).to_have_text("\N{EN DASH}")

    hall = rows.filter(has_text="hall")
    hall.focus()
    levels["arts", "hall"] = 0.45
    expect(hall).to_contain_text("Fair")
    expect(hall).to_be_focused()
    levels["arts", "hall"] = 0.1
    expect(hall).to_contain_text("Excellent")


def test_the_filter_and_the_tiles_narrow_it_and_outlive_a_reload(page, levels):
    page.goto("/")
    names = page.locator("a.row .cell-name")
    page.get_by_role("searchbox").fill("SPORT att")
    expect(names).to_have_text(["attic"])
    page.get_by_role("button", name="Bad").click()
    page.get_by_role("button", name="Clear the filter").click()
    page.get_by_role("button", name="Bad").click()
    page.reload()
    expect(names).to_have_text(["bar"])


def test_a_receivers_page_explains_its_score(page, levels):
    page.goto("/")
    page.locator("a.row", has_text="bar").click()
    main = page.locator("main")
    expect(page.locator(".status-summary")).to_contain_text("Blur and blocking, since")
    expect(page.locator(".causes li", has_text="Blocking")).to_contain_text("+0.28")
    expect(main).to_contain_text("largest at the top left")
    expect(main).to_contain_text("An indication, not a diagnosis")
    expect(page.locator(".legend")).to_contain_text("Expected from the bit rate")
    expect(page.locator(".annotations")).to_contain_text(MARKUP)

    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert len(rows) >= 10
    assert {row["vqm"] for row in rows} == {"0.7"}


def test_the_chart_zooms_and_reads_out_and_has_every_period(page, levels):
    page.goto("/#/receivers/sport/bar")
    expect(page.locator(".legend")).to_contain_text("Measured")
    plot = page.locator(".u-over")
    box = plot.bounding_box()
    left, right = ({"x": x, "y": 50} for x in (box["width"] / 2, box["width"] - 6))
    plot.hover(position=left)
    expect(page.locator(".tooltip")).to_contain_text("No score")
    plot.hover(position=right)
    expect(page.locator(".tooltip")).to_contain_text("0.70 poor")
    plot.drag_to(plot, source_position=left, target_position=right)
    expect(page).to_have_url(re.compile(r"from=\d+&to=\d+"))

    steps = {"1 h": "5 s", "6 h": "60 s", "24 h": "5 min", "7 d": "15 min", "30 d": "1 h"}
    for period, step in steps.items():
        page.get_by_role("button", name=period, exact=True).click()
        expect(page.locator(".legend")).to_contain_text(f"Mean of each {step}")


def test_an_alert_is_silenced_and_heard_again(page, server, levels):
    page.goto("/#/alerts")
    alert = page.locator(".annotations li", has_text="poor_quality")
    alert.get_by_role("button", name="Silence").click()
    expect(alert).to_contain_text("(silenced)")
    (silence,) = server.items("/v1/silences")
    assert (silence["rule"], silence["receiver"]) == ("poor_quality", "bar")
    page.get_by_role("button", name="End now").click()
    expect(alert).not_to_contain_text("(silenced)")


def test_every_page_fits_a_phone_in_either_theme(browser, server, levels):
    phone = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    with watched_page(browser, server.url, **phone) as page:
        for route in ("", "alerts", f"receivers/{LONG}/{LONG}", "receivers/sport/bar"):
            page.goto(f"/#/{route}")
            expect(page.locator("main .card").first).to_be_visible()
            expect(page.locator("#freshness")).to_have_text(re.compile("Live|Every"))
            assert fits_its_window(page), route
        expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        page.locator("#theme").click()
        page.reload()
        expect(page.locator("html")).to_have_attribute("data-theme", "light")


def test_a_browser_whose_clock_is_wrong_still_shows_the_scores(page, levels):
    page.clock.set_system_time(time.time() + 7200)
    page.goto("/#/receivers/sport/bar")
    expect(page.locator(".legend")).to_contain_text("Measured")


def test_an_unknown_receiver_is_named(page):
    page.goto("/#/receivers/sport/nobody")
    expect(page.locator("main")).to_contain_text("sport has no receiver nobody")
    forgive_failed_requests(page)


def test_empty_then_stale_then_signed_in_then_revoked(browser, tmp_path):
    with ServerProcess(tmp_path) as server, watched_page(browser, server.url) as page:
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.goto("/")
        expect(page.locator(".welcome")).to_contain_text(f"--server {server.url}")

        server.stop()
        expect(page.get_by_role("alert")).to_contain_text("Stale")
        server.start()
        expect(page.get_by_role("alert")).to_be_hidden()

        token = aside(make_token, server.redis_url, "read")
        attempts = {
            "wrong": "not known",
            aside(make_token, server.redis_url, "source:a"): "read scope",
        }
        for text, answer in (attempts | {f" {token} ": "No agents yet"}).items():
            page.get_by_label("Token").fill(text)
            page.get_by_role("button", name="Sign in").click()
            expect(page.locator("main")).to_contain_text(answer)
        page.reload()
        expect(page.locator(".welcome")).to_be_visible()

        aside(revoke_token, server.redis_url, token)
        expect(page.locator(".sign-in")).to_contain_text("revoked")
        assert page.evaluate("sessionStorage.length + localStorage.length") == 0
        assert not [url for url in [*urls, page.url] if token in url]
        forgive_failed_requests(page)


def test_a_thousand_receivers_are_all_counted_and_few_are_drawn(browser, tmp_path):
    fleet = {("big", f"box-{n}"): [] for n in range(1001)} | {("small", "box-7"): []}
    with ServerProcess(tmp_path) as server, watched_page(browser, server.url) as page:
        aside(seed_receivers, server.redis_url, fleet)
        with reporting(server, {("big", "box-999"): 0.9}):
            page.goto("/")
            expect(page.get_by_role("button", name="All receivers")).to_contain_text("1,002")
            rows = page.locator("a.row")
            expect(rows.first).to_contain_text("box-999")
            assert rows.count() < 10
            page.get_by_role("button", name=re.compile(r"Show \d+ more")).click()
            assert 100 < rows.count() < 120


def test_a_receivers_page_shows_its_geometry_its_overlay_and_why_it_has_no_score(page, server):
    overlay = Event("overlay", time.time() - 5, None, "a logo", Region(20, 500, 60, 600))
    seed = partial(aside, seed_receiver, server.redis_url, "zoo", "box", [0.17])
    seed(calibration=CROPPED, events=[overlay])
    page.goto("/#/receivers/zoo/box")
    for text in "5% overscan", "673.6\xd7379 at -16.8, -9.5", "each field", "640\xd740 at 0, 320":
        expect(page.locator(".card", has_text="Alignment")).to_contain_text(text)
    expect(page.locator(".annotations")).to_contain_text(re.compile("Overlay.*logo"))

    seed(state="aligning", diagnosis=MARKUP)

    expect(page.locator("main .notice", has_text=MARKUP)).to_be_visible()
    expect(page.locator(".figure strong").first).to_have_text("\N{EN DASH}")
    assert server.receiver("zoo", "box")["stale"]
    server.http.delete("/v1/channels/zoo/receivers/box")
    forgive_failed_requests(page)
