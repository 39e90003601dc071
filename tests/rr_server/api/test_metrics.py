import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rr_server.api.metrics import agent_metrics, exported
from rr_server.subject import Subject
from rrvqm.schema import Audio
from tests.support.seeding import CROPPED, seed_receiver, seed_receivers, with_services
from tests.support.servers import RedisProcess, ServerProcess, wait_until

pytestmark = pytest.mark.realtime

DOCS = Path(__file__).parents[3] / "docs" / "reference.md"
GRAFANA = Path(__file__).parents[3] / "deploy" / "grafana.json"
LABELS = {"region": "north", "job": 'Köln "Süd" \\n 100%s {a="b"}\\'}
needs_promtool = pytest.mark.skipif(
    not shutil.which("promtool"), reason="promtool is not installed"
)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("metrics")) as server:
        yield server


@pytest.fixture
def text(server):
    """A scrape just after a source and a bad receiver have reported on the channel `news`."""
    agents = {("news", None): [], ("news", "box"): [0.7] * 8}
    seed_receivers(server.redis_url, agents, expected=0.3, labels=LABELS, audio=Audio(40.0, -1.0))
    return server.http.get("/metrics").text


def samples(text, **labels):
    """By name and the values of any further labels."""
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if labels.items() <= sample.labels.items():
                rest = [value for name, value in sample.labels.items() if name not in labels]
                found[" ".join([sample.name, *rest])] = sample.value
    return found


def grafana_queries():
    panels = json.loads(GRAFANA.read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_a_receiver_has_its_score_state_link_and_alerts(text):
    box = samples(text, channel="news", receiver="box")
    assert box["rrvqm_vqm"] == 0.7
    assert box["rrvqm_mos"] == pytest.approx(2.2)
    assert box["rrvqm_expected_vqm"] == 0.3
    assert box["rrvqm_vqm_contribution hv_gain"] == pytest.approx(0.28)
    assert box["rrvqm_delay_seconds"] == 0.48
    assert box["rrvqm_receiver_state locked"] == 1
    assert box["rrvqm_receiver_state offline"] == 0
    assert box["rrvqm_input_bytes_per_second"] == 1.5e6 / 8
    assert box["rrvqm_link_connections_total"] == 1
    assert box["rrvqm_alerts poor_quality critical firing"] == 1
    assert samples(text, channel="news", receiver="")["rrvqm_source_state live"] == 1


def test_an_agents_labels_are_one_series_and_stay_text(text):
    (family,) = (one for one in text_string_to_metric_families(text) if "labels" in one.name)
    shown = {"channel": "news", "label_region": "north", "label_job": LABELS["job"]}

    assert [one.labels for one in family.samples] == [shown | {"receiver": r} for r in ("", "box")]


@needs_promtool
def test_the_documented_query_groups_scores_by_a_label(tmp_path):
    (query,) = re.findall(r"(?m)^avg by \(label_region\).*", DOCS.read_text())
    series = {
        f'rrvqm_vqm{{channel="news",receiver="{name}"}}': vqm
        for name, vqm in {"a": 0.25, "b": 0.75, "unlabelled": 1}.items()
    }
    for name in "ab":
        series[f'rrvqm_agent_labels{{channel="news",receiver="{name}",label_region="north"}}'] = 1
    expected = [{"labels": '{label_region="north"}', "value": 0.5}]
    case = {
        "input_series": [{"series": name, "values": str(value)} for name, value in series.items()],
        "promql_expr_test": [{"expr": query, "eval_time": "0m", "exp_samples": expected}],
    }
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [case]}))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_an_old_score_is_not_a_series(server):
    seed_receiver(server.redis_url, "old", "box", [0.1], end_s=time.time() - 60)
    box = samples(server.http.get("/metrics").text, channel="old", receiver="box")
    assert "rrvqm_receiver_state locked" in box
    assert not [name for name in box if "vqm" in name.removeprefix("rrvqm")]


def test_a_deleted_receiver_has_no_series(server):
    seed_receiver(server.redis_url, "deleted", "box", [0.1])
    assert samples(server.http.get("/metrics").text, channel="deleted")
    server.http.delete("/v1/channels/deleted/receivers/box").raise_for_status()
    assert not samples(server.http.get("/metrics").text, channel="deleted")


@pytest.mark.parametrize(
    ("stopped", "expected"),
    [(True, set()), (False, {"rrvqm_receiver_state", "rrvqm_alerts", "rrvqm_agent_labels"})],
)
def test_what_is_left_of_an_offline_receiver(server, text, stopped, expected):
    [agent] = with_services(server.redis_url, lambda s: s.fleet.read([Subject("news", "box")]))
    agent.record.state, agent.record.stopped = "offline", stopped
    left = "".join(agent_metrics(list(exported([agent], time.time()))))
    assert {name.split()[0] for name in samples(left)} == expected


def test_the_two_parts_make_the_whole(server, text):
    def names(part):
        return set(re.findall(r"(?m)^# TYPE (\w+)", server.http.get(f"/metrics?part={part}").text))

    assert not names("fleet") & names("server")
    assert names("fleet") | names("server") == names("all")


def test_without_redis_the_scrape_fails_instead_of_showing_no_receivers(tmp_path):
    with (
        RedisProcess(tmp_path) as redis,
        ServerProcess(tmp_path, redis=redis.url, flags=["--no-auth"]) as server,
    ):
        redis.kill()
        assert server.http.get("/metrics").status_code == 503
        wait_until(lambda: not server.is_ready())
        assert samples(server.http.get("/metrics?part=server").text)["rrvqm_server_store_up"] == 0


@needs_promtool
def test_promtool_finds_no_fault(text):
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_grafana_asks_only_for_series_that_exist(text):
    asked = set(re.findall(r"rrvqm_\w+", " ".join(grafana_queries())))
    assert len(asked) > 10
    assert asked <= {name.split()[0] for name in samples(text)}


@needs_promtool
def test_grafana_queries_are_promql(tmp_path):
    queries = [re.sub(r"\$\w+", "1m", query) for query in grafana_queries()]
    rules = [{"record": f"query_{n}", "expr": query} for n, query in enumerate(queries)]
    file = tmp_path / "rules.yml"
    file.write_text(json.dumps({"groups": [{"name": "grafana", "rules": rules}]}))
    done = subprocess.run(["promtool", "check", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_share_of_the_picture_that_is_lost_is_given_where_it_is_known(server, text):
    seed_receiver(server.redis_url, "news", "cropped", [0.2], calibration=CROPPED)
    found = samples(server.http.get("/metrics").text, channel="news")

    assert found["rrvqm_picture_lost_ratio cropped"] == 0.0975
    assert "rrvqm_picture_lost_ratio box" not in found
