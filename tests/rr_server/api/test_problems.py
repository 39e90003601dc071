import pytest

from tests.support.seeding import seed_receiver

pytestmark = pytest.mark.realtime

MISSPELT = "the unknown query parameter 'chanel' was ignored; did you mean 'channel'?"


def test_a_misspelt_parameter_is_named_in_the_body_and_a_header(shared_server):
    answer = shared_server.http.get("/v1/silences?chanel=news")
    assert "this route takes none" in answer.headers["warning"]
    assert answer.json().keys() == {"warnings", "items", "next"}

    answer = shared_server.http.get("/v1/alerts?chanel=news&chanel=sport&limit=1")
    assert answer.json()["warnings"] == [MISSPELT]
    assert answer.headers["warning"] == f'299 rrvqm "{MISSPELT}"'

    refused = shared_server.http.get("/v1/estimate?codek=h264&format=sd")
    assert refused.status_code == 422
    assert "did you mean 'codec'?" in refused.json()["warnings"][0]


def test_every_route_warns_of_unknown_parameters_and_of_no_other(shared_server):
    schema = shared_server.get("/openapi.json")
    for path, operations in schema["paths"].items():
        if "get" in operations and path != "/v1/stream":
            known = [one for one in operations["get"].get("parameters", []) if one["in"] == "query"]
            query = {one["name"]: "1" for one in known} | {"stray": "1"}
            answer = shared_server.http.get(path.replace("{", "").replace("}", ""), params=query)
            (warning,) = answer.headers.get_list("warning")
            assert "'stray'" in warning, path
    answer = shared_server.http.get("/v1/alerts?channel=news")
    assert "warning" not in answer.headers
    assert answer.json().keys() == {"items", "next"}


def test_formats_with_comments_get_one_and_others_stay_as_they_are(shared_server, channel):
    with shared_server.http.stream("GET", "/v1/stream?chanel=news") as stream:
        lines = stream.iter_lines()
        assert [next(lines), next(lines)] == [f": warning: {MISSPELT}", "event: ping"]
    assert shared_server.http.get("/metrics?prt=server").text.startswith("# warning: the unknown")

    seed_receiver(shared_server.redis_url, channel, "hall", [0.1])
    csv = f"/v1/channels/{channel}/receivers/hall/scores?format=csv&"
    for path in csv, "/openapi.json?", "/?":
        answer = shared_server.http.get(f"{path}stray=1")
        assert "'stray'" in answer.headers["warning"]
        assert answer.content == shared_server.http.get(path).content


@pytest.mark.parametrize("query", ["a%0D%0Ab:%22%5C=1", "%FF%E2%82%AC", "=", "x" * 5000])
def test_any_name_stays_text(shared_server, query):
    answer = shared_server.http.get(f"/healthz?{query}")
    (warning,) = answer.json()["warnings"]
    assert answer.headers["warning"] == f'299 rrvqm "{warning}"'
    assert len(warning) < 200
    assert not set(warning) & set('"\\\r\n')


def test_every_write_with_a_query_parameter_is_refused_and_changes_nothing(shared_server):
    before = shared_server.items("/v1/silences")
    answer = shared_server.http.post("/v1/silences?channel=news", json={"duration_s": 60})
    assert (answer.status_code, shared_server.items("/v1/silences")) == (422, before)
    assert "'channel' is unknown" in answer.json()["detail"]

    for path, operations in shared_server.get("/openapi.json")["paths"].items():
        for method in operations.keys() - {"get"}:
            assert all(one["in"] != "query" for one in operations[method].get("parameters", []))
            url = path.replace("{", "").replace("}", "") + "?stray=1"
            answer = shared_server.http.request(method, url, json={})
            assert "'stray' is unknown" in answer.json()["detail"], path
