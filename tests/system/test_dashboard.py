"""The dashboard, in Chromium, against a running demo."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, fits_its_window, watched_page
from tests.support.servers import clean_environment, wait_until

pytestmark = pytest.mark.realtime

START_S = 180
# On a busy machine the demo may miss a fault, and shows it again a cycle later.
FAULT_MS = 200_000


@pytest.fixture
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def demo_url(browser, tmp_path):
    log = tmp_path / "demo.log"
    command = [sys.executable, "-m", "rr_cli", "demo", "--port", "0"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, env=clean_environment()) as demo,
    ):

        def has_scores():
            assert demo.poll() is None, log.read_text()
            return "VQM" in log.read_text()

        try:
            wait_until(has_scores, START_S, "the demo's first scores")
            yield re.search(r"http://[\d.:]+", log.read_text())[0]
        finally:
            demo.terminate()


@pytest.mark.timeout(600)
def test_an_operator_follows_the_demos_first_fault(browser, demo_url):
    with watched_page(browser, demo_url) as page:
        page.goto("/")
        expect(page.locator(".group header")).to_contain_text("Source live")
        expect(page.locator("a.row", has_text="letterboxed")).to_contain_text("region=south")
        expect(page.get_by_role("img", name="latest still of troubled")).to_be_visible()

        page.get_by_role("link", name="Incidents").click()
        page.locator("a.incident", has_text="at encoder").first.click(timeout=FAULT_MS)
        expect(page.locator(".point", has_text="Origin")).to_contain_text("encoder")
        expect(page.get_by_role("img", name="Received at")).to_be_visible()
        page.locator("a.point", has_text="troubled").click()

        expect(page.locator(".legend")).to_contain_text("Expected from the bit rate")
        expect(page.locator(".causes li")).to_have_count(5)
        expect(page.locator(".heat-map canvas")).to_be_visible()
        expect(page.locator(".card", has_text="Video bit rate")).to_contain_text("640")
        expect(page.locator(".annotations")).to_contain_text("poor_quality", timeout=FAULT_MS)

        page.set_viewport_size({"width": 360, "height": 700})
        wait_until(lambda: fits_its_window(page), what="the chart to fit a phone")
        page.get_by_role("link", name="Alerts").click()
        expect(page.locator("main")).to_contain_text("demo / troubled")
