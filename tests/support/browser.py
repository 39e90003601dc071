"""Chromium, driven by Playwright, for the dashboard's tests."""

import io
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import wait_until

PATIENCE_MS = 60_000


@contextmanager
def chromium():
    """Launches Playwright's Chromium or one on the PATH. Skips the test if there is neither."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
        paths = [playwright.chromium.executable_path, *found]
        path = next((path for path in paths if path and Path(path).exists()), None)
        if path is None:
            pytest.skip("no Chromium: put one on the PATH, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])


@contextmanager
def watched_page(browser, url, **options):
    """Yields a page, and fails the test if `page.faults` is not empty at the end.

    A fault is an error or warning on the console, or a request to anywhere but `url`.
    """
    with browser.new_context(base_url=url, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.faults = []

        def note_message(message):
            # A 404 is the API's usual way to say why an agent has no still.
            is_no_still = message.location["url"].endswith("/still") and "404" in message.text
            if message.type in ("error", "warning") and not is_no_still:
                page.faults.append(message.text)

        def note_request(request):
            if not request.url.removeprefix("blob:").startswith(url):
                page.faults.append(request.url)

        page.on("console", note_message)
        page.on("request", note_request)
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        yield page
        assert page.faults == []


def aside(function, *arguments, **options):
    """Calls a function in another thread.

    Playwright holds this thread's event loop, so `asyncio.run` cannot be used here.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments, **options).result()


def forgive_failed_requests(page):
    """Drops the errors that Chromium logs for failed requests, where a test expects some."""
    page.goto("about:blank")
    page.faults[:] = [text for text in page.faults if "Failed to load resource" not in text]


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def drag(page, locator, start, end):
    """Drags the mouse between two points of an element, each given as shares of its size."""
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    start, end = (
        (box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)
    )
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def swipe(page, locator, start, end):
    """As `drag`, with a finger. The page needs `has_touch`."""
    locator.evaluate("element => element.scrollIntoView({block: 'center'})")
    box, devtools = locator.bounding_box(), page.context.new_cdp_session(page)
    for kind, (x, y) in ("touchStart", start), ("touchMove", end):
        point = {"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]}
        devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    devtools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def expect_colour(picture, colour):
    """Waits until a `<server-picture>` shows a JPEG of `plain_jpeg(colour)`."""
    script = """(picture, wanted) => {
        const canvas = picture.shadowRoot.querySelector("canvas");
        const copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const found = copy.getImageData(0, 0, 1, 1).data;
        return !canvas.hidden && wanted.every((level, at) => Math.abs(level - found[at]) < 8);
    }"""
    wait_until(
        lambda: picture.evaluate(script, [*ImageColor.getrgb(colour)]), what=f"{colour} picture"
    )


def plain_jpeg(colour, size=(160, 90)):
    data = io.BytesIO()
    Image.new("RGB", size, colour).save(data, "JPEG")
    return data.getvalue()


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
