"""The tree of measuring points, and the filter's labels."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.support.browser import aside, fits_its_window, watched_page
from tests.support.seeding import seed_receiver

pytestmark = pytest.mark.realtime

LINES = """async ([upstreams, bad, options]) => {
    const { buildTree, treeLines } = await import("/static/js/tree.js");
    const rows = upstreams.map(([receiver, upstream]) => ({
        receiver: { receiver, upstream },
        health: { level: bad.includes(receiver) ? "critical" : "good", vqm: 0.1, firing: 0 },
    }));
    return treeLines(buildTree(rows), options).map(({ point, guides, hidden }) =>
        " ".repeat(guides.length) +
        (point ? `${point.name}${point.problem ? "!" : ""}` : JSON.stringify(hidden)));
}"""
MATCHES = """async ([text, values]) => {
    const { labelTerm, matcher, searchable } = await import("/static/js/filter.js");
    const all = values.map((labels) => searchable(["news/box"], labels));
    return all.map(matcher(text ?? labelTerm(`site=${values[0].site}`), all));
}"""


@pytest.fixture(scope="module")
def evaluate(browser, server):
    with watched_page(browser, server.url) as page:
        page.goto("/")
        yield lambda script, *values: page.evaluate(script, list(values))


@pytest.fixture
def lines(evaluate):
    def lines(upstreams, bad=(), **options):
        return evaluate(LINES, [list(pair) for pair in upstreams.items()], list(bad), options)[1:]

    return lines


def test_the_branch_with_the_worst_point_comes_first(lines):
    upstreams = {"a": None, "a1": "a", "b": None, "b1": "b", "b2": "b"}
    assert lines(upstreams, ["b2"]) == [" b", "  b2", "  b1", " a", "  a1"]
    assert lines(upstreams, only=["b1"]) == [" b", "  b1"]


def test_loops_and_unknown_names_hang_from_the_source_with_a_problem(lines):
    upstreams = {"tail": "a", "a": "b", "b": "a", "self": "self", "lost": "nobody"}
    assert lines(upstreams) == [" a!", "  tail", "  b", " self!", " lost!"]


def test_of_a_thousand_leaves_a_few_are_drawn_and_the_rest_counted(lines):
    upstreams = {"edge": None} | {f"n{number}": "edge" for number in range(1000)}
    found = lines(upstreams, [f"n{number}" for number in range(500, 507)], first=["n999"])
    drawn = ["  n500", "  n501", "  n502", "  n503", "  n504", "  n999"]
    assert found == [" edge", *drawn, '  {"critical":2,"good":992}']


def test_a_chain_of_five_thousand_is_cut_short(lines):
    found = lines({"n0": None} | {f"n{number + 1}": f"n{number}" for number in range(4999)})
    assert [line.strip() for line in found[-2:]] == ["n28", '{"good":4971}']


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("region=north", [True, False, False]),
        ("Region=nor", [True, True, False]),
        ("north", [True, True, True]),
        ("region=north sport", [False, False, False]),
        ('site="New York"', [True, False, False]),
        (None, [True, False, False]),
    ],
)
def test_the_filter_matches_a_whole_label(evaluate, text, expected):
    labels = [
        {"region": "north", "site": 'New "York"'},
        {"region": "northeast", "site": "New Yorkshire"},
        {"subregion": "north"},
    ]
    assert evaluate(MATCHES, text, labels) == expected


def test_a_deep_tree_fits_a_phone_and_shows_an_unknown_upstream(page, server, channel):
    upstreams = {f"p{number}": f"p{number - 1}" for number in range(8)}
    for name, upstream in (upstreams | {"p0": "nobody"}).items():
        options = {"upstream": upstream, "end_s": time.time() + 100}
        aside(seed_receiver, server.redis_url, channel, name, [0.1], **options)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"/#/receivers/{channel}/p7")
    page.get_by_role("link", name=channel).click()

    points = page.locator("a.point")
    expect(points.locator("strong")).to_have_text(list(upstreams))
    expect(points.first.locator(".notice")).to_contain_text("nobody")
    expect(points.last).to_contain_text(re.compile("after p6.*Excellent.*0.10"))
    assert fits_its_window(page)
