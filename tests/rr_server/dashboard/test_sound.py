"""Sound on the dashboard's pages. Every receiver here has an excellent picture."""

import re
import time

import pytest
from playwright.sync_api import expect

from rrvqm.schema import Audio, Event
from tests.support.browser import aside, fits_its_window, plain_jpeg
from tests.support.seeded_incidents import seed_lasting, wait_for_incident
from tests.support.seeding import TRACK

pytestmark = pytest.mark.realtime

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module", autouse=True)
def receivers(server):
    start_s = time.time() - 30
    lost = Event("audio_lost", start_s, detail=MARKUP)
    never = Event("audio_lost", start_s, detail="no audio arrives", never_had_sound=True)
    for channel, name, options in (
        ("news", None, {"audio_state": "present"}),
        ("news", "mute", {"audio_state": "lost", "events": [lost], "audio": Audio(reason=MARKUP)}),
        ("news", "tap", {"audio_state": "never", "events": [never]}),
        ("sport", None, {"audio_state": "lost"}),
        ("sport", "late", {"audio": Audio(240.0, -6.0)}),
    ):
        vqms = [0.1] * 5 if name else []
        aside(seed_lasting, server, channel, name, vqms, still=plain_jpeg("grey"), **options)


def test_faults_of_the_sound_show_from_the_overview_to_the_chart(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto("/")
    expect(page.locator("a.row .cell-state")).to_have_text(
        ["Sound lost", "No sound", "Out of sync"]
    )
    expect(page.locator("a.row .cell-why")).to_have_text(
        [f"Lost sound ({MARKUP})", "Missing sound", "Sound 240 ms late"]
    )
    expect(page.locator(".source .badge")).to_have_text(["Source live", "Source is silent"])

    sound = page.locator(".sound")
    page.goto("/#/receivers/news/mute")
    expect(sound).to_contain_text(f"Sound lost{MARKUP}.Lip-syncNot measured{MARKUP}.")
    page.goto("/#/receivers/news/tap")
    expect(sound).to_contain_text("never had sound")
    expect(sound).to_contain_text("--audio off")
    expect(sound.locator(".chart")).to_have_count(0)

    page.goto("/#/receivers/sport/late")
    expect(sound).to_contain_text(re.compile(f"240 ms late.*\u22126.0 dB.*{TRACK}"))
    expect(sound.locator("canvas")).to_have_count(2)
    assert fits_its_window(page)
    page.get_by_role("button", name="1 h").click()
    expect(sound.get_by_text("up to 15 min")).to_be_visible()
    expect(sound.locator(".chart")).to_have_count(0)


def test_an_incident_of_the_sound_does_not_suggest_damage_to_the_picture(page, server):
    found = wait_for_incident(server, "news", lambda one: one["cause"] == "lost sound")
    still = "/v1/channels/news/receivers/mute/still"
    pair = {"receiver": "mute", "phase": "during", "time": found["start"], "source_frame": 1}
    pair |= {"aligned": True, "heat_map": None, "source": still, "received": still}
    page.route("**/v1/incidents/*", lambda route: route.fulfill(json=found | {"evidence": [pair]}))
    page.goto(f"/#/incidents/{found['id']}")

    expect(page.get_by_text("expect them to look fine")).to_be_visible()
    expect(page.get_by_role("button", name="Heat map")).to_have_count(0)


def test_a_rule_takes_negative_levels(page, server):
    page.goto("/#/rules")
    page.get_by_role("button", name="New rule").click()
    page.get_by_label("Metric").select_option("audio_loudness_change_db")
    page.get_by_label("Fires when").select_option("below")
    for label, text in ("Name", "faint"), ("Threshold", "-4"), ("Clears at", "-2.5"):
        page.get_by_label(label, exact=True).fill(text)
    expect(page.locator(".preview .chip.critical")).to_have_text("sport / late: -6")
    page.get_by_role("button", name="Save").click()

    expect(page.locator("[data-key=faint]")).to_contain_text("below -4")
    assert server.get("/v1/rules/faint")["clear"] == -2.5
