"""Stills on the overview's wall and on a receiver's page, and the rectangles drawn on them."""

import re
import time
from functools import partial

import pytest
from playwright.sync_api import expect

from rrvqm.geometry import Geometry, Region
from rrvqm.schema import LockSearch
from rrvqm.wire.messages import Pins
from tests.support.browser import (
    aside,
    drag,
    expect_colour,
    forgive_failed_requests,
    plain_jpeg,
    swipe,
    watched_page,
)
from tests.support.seeding import seed_receiver, seed_receivers

pytestmark = pytest.mark.realtime


@pytest.fixture
def seed(server, channel):
    """Seeds a receiver of a channel whose source's still is blue. Its scores stay current."""
    seed = partial(aside, seed_receiver, server.redis_url, channel, end_s=time.time() + 100)
    seed(None, still=plain_jpeg("blue"))
    return seed


def test_the_wall_shows_each_still_or_its_age_or_why_there_is_none(page, seed, channel):
    page.clock.install()
    seed("dark", [0.5], labels={"region": "northeast"})
    seed("poor", [0.7], still=plain_jpeg("red"), labels={"region": "north"})
    seed("silent", state="no_signal", still=plain_jpeg("green"))
    page.goto(f"/#/?q={channel}/")
    page.get_by_role("button", name="Wall").click()
    page.reload()

    tiles = page.locator(".wall-tile")
    expect(tiles.locator(".wall-name strong")).to_have_text(["silent", "poor", "dark", "Source"])
    silent, poor, dark, source = tiles.locator("server-picture").all()
    expect_colour(poor, "red")
    expect_colour(source, "blue")
    expect(dark).to_contain_text("Its agent runs with --stills off")
    expect(silent.get_by_text(re.compile(r"\d+ s old"))).to_be_visible()

    seed("poor", [0.7], still=plain_jpeg("yellow"), labels={"region": "north"})
    page.get_by_role("searchbox").fill(f"{channel}/ region=north")
    expect(tiles).to_have_count(1)
    page.clock.fast_forward(12_000)
    expect_colour(tiles.locator("server-picture"), "yellow")


def test_a_still_that_is_not_replaced_shows_its_age(page, seed, channel):
    seed("box", [0.1])
    headers = {
        "Last-Modified": time.strftime("%a, %d %b %Y %T GMT", time.gmtime(time.time() - 200))
    }
    page.route("**/box/still", lambda route: route.fulfill(body=plain_jpeg("red"), headers=headers))
    page.goto(f"/#/receivers/{channel}/box")

    source, received = page.locator("server-picture").first, page.locator("server-picture").last
    expect(received.get_by_text("3 min old")).to_be_visible()
    expect_colour(source, "blue")


def test_only_stills_in_view_are_fetched_and_few_at_once(page, server, channel):
    fleet = {(channel, f"box-{number}"): [] for number in range(80)}
    aside(seed_receivers, server.redis_url, fleet)
    held, asked = [], set()
    page.route("**/still", lambda route: held.append(route))
    page.goto(f"/#/?view=wall&q={channel}/")
    expect(page.locator(".wall-tile")).to_have_count(80)

    def answer_until(name):
        while name not in asked:
            page.wait_for_timeout(50)
            assert len(held) <= 3
            for route in [held.pop() for _ in range(len(held))]:
                asked.add(route.request.url.split("/")[-2])
                route.fulfill(body=plain_jpeg("red"))

    answer_until("box-11")
    assert len(asked) <= 30
    page.locator(".wall-tile").last.scroll_into_view_if_needed()
    answer_until("box-79")
    assert "box-40" not in asked
    page.unroute_all(behavior="ignoreErrors")


def test_rectangles_are_drawn_typed_and_removed_and_no_other_pin_is_lost(
    page, server, seed, channel
):
    own = Pins(gain=1.0, geometry=Geometry(0, -4.5, 360, 640), ignore=(Region(0, 0, 32, 64),))
    seed("box", [0.5], agent_pins=own)
    agent_pins = server.receiver(channel, "box")["agent_pins"]
    page.goto(f"/#/receivers/{channel}/box")
    listed, ignore = (
        page.locator(".rectangles li"),
        page.get_by_role("button", name="Ignore", exact=True),
    )

    drag(page, page.locator(".drawable").first, (0.5, 0.5), (-0.02, 1.05))
    expect(page.get_by_label("Bottom")).to_have_value("360")
    assert abs(int(page.get_by_label("Right").input_value()) - 320) <= 2
    page.get_by_label("Right").fill("640")
    page.get_by_label("Top").fill("360")
    ignore.click()
    expect(page.locator(".ignoring")).to_contain_text("bottom must be below the top")
    page.get_by_label("Top").fill("0")
    ignore.click()
    expect(page.locator(".ignoring")).to_contain_text("leave nothing to score")
    page.get_by_label("Top").fill("320")
    ignore.click()

    expect(listed).to_contain_text(["64\xd732 at 0, 0", "640\xd740 at 0, 320"])
    ticker = {"top": 320, "left": 0, "bottom": 360, "right": 640}
    expected = agent_pins | {"ignore": [*agent_pins["ignore"], ticker]}
    assert server.receiver(channel, "box")["pins"] == expected

    listed.last.get_by_role("button", name="Remove").click()
    expect(listed).to_have_count(1)
    assert server.receiver(channel, "box")["pins"] is None
    listed.get_by_role("button", name="Remove").click()
    expect(listed).to_have_count(0)
    pins = server.receiver(channel, "box")["pins"]
    assert (pins["gain"], pins["geometry"]["left"], pins["ignore"] or []) == (1, -4.5, [])
    forgive_failed_requests(page)


def test_a_receiver_without_a_lock_on_a_phone(browser, server, seed, channel):
    search = LockSearch(60, 2, 0.48, "searched", 3, "no delay makes the latest frames match")
    seed("box", state="mismatch", still=plain_jpeg("red"), search=search, agent_pins=Pins(gain=1.5))
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True}
    with watched_page(browser, server.url, **phone) as page:
        page.goto(f"/#/receivers/{channel}/box")
        expect_colour(page.locator("server-picture").first, "blue")
        expect_colour(page.locator("server-picture").last, "red")
        tried = "No delay makes.*2 s ahead to 60 s behind.*0.48 s.*failed 3 times.*gain=1.5"
        expect(page.locator(".pictures")).to_contain_text(re.compile(tried))

        page.get_by_role("button", name="Draw a rectangle").tap()
        # Only the source's still is known to be on the source's raster.
        swipe(page, page.locator(".drawable"), (0.25, 0.25), (0.75, 0.75))
        expect(page.get_by_label("Bottom")).to_have_value(re.compile("2(69|70|71)"))
