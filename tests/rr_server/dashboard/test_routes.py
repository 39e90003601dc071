import pytest

pytestmark = pytest.mark.realtime


def test_the_page_may_load_nothing_from_outside(server):
    answer = server.http.get("/")
    assert answer.headers["content-type"].startswith("text/html")
    policy = answer.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    sources = {word for rule in policy.split(";") for word in rule.split()[1:]}
    assert sources == {"'none'", "'self'", "'script'"}


def test_an_unchanged_file_is_not_sent_again(server):
    first = server.http.get("/static/js/main.js")
    assert first.headers["content-type"].startswith("text/javascript")
    again = server.http.get("/static/js/main.js", headers={"If-None-Match": first.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


def test_uplot_comes_with_its_licence(server):
    assert "MIT License" in server.http.get("/static/vendor/uplot/LICENSE").text


@pytest.mark.parametrize("name", ["absent.js", "js", "%2e%2e/routes.py", "%00"])
def test_nothing_else_is_served(server, name):
    answer = server.http.get(f"/static/{name}")
    assert answer.status_code == 404
    assert answer.headers["content-type"] == "application/problem+json"
