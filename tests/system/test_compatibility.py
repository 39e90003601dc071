"""This version reads what each earlier one sent and stored; see tests/fixtures/record.py."""

import asyncio
import json
import shutil
import time

import pytest

from tests.fixtures.record import KEEP_ALL, PROFILES, SELF_SCORING, recorded_versions
from tests.support.report_traffic import RecordedReports
from tests.support.servers import RedisProcess, ServerProcess
from tests.support.traffic import Recorded


@pytest.fixture(params=recorded_versions(), ids=lambda folder: folder.name)
def version(request):
    return request.param


def answers(version):
    return json.loads((version / "answers.json").read_text())


def without_new_fields(found, known):
    """`found` without the fields that have been added since `known`."""
    if isinstance(found, dict) and isinstance(known, dict):
        return {key: without_new_fields(found[key], known[key]) for key in known if key in found}
    if isinstance(found, list) and isinstance(known, list) and len(found) == len(known):
        return list(map(without_new_fields, found, known))
    return found


def test_at_least_one_release_is_recorded():
    assert recorded_versions()


def test_old_agents_get_the_scores_that_they_got(version, tmp_path):
    with ServerProcess(tmp_path) as server:
        for channel in PROFILES if version.name == "0.1" else (*PROFILES, SELF_SCORING):
            source = Recorded(version / f"{channel}-source.msgpack")
            kind = RecordedReports if channel == SELF_SCORING else Recorded
            destination = kind(version / f"{channel}-destination.msgpack")
            shift_s = time.time() - max(source.end_s, destination.end_s)
            asyncio.run(source.play(server, shift_s))
            options = {"waits_to_be_asked": True} if kind is Recorded else {}
            asyncio.run(destination.play(server, shift_s, **options))

            known = answers(version)[f"/v1/channels/{channel}/receivers/recorded/scores"]["items"]
            scores = server.scores(channel, "recorded")
            assert len(known) >= 4
            assert [s["source_frames"] for s in scores] == [s["source_frames"] for s in known]
            assert [s["vqm"] for s in scores] == pytest.approx([s["vqm"] for s in known], abs=0.005)
            events = server.items("/v1/events", channel=channel)
            assert [event["type"] for event in events] == ["freeze"]


def test_an_old_store_gives_the_answers_that_it_gave(version, tmp_path):
    shutil.copy(version / "dump.rdb", tmp_path)
    with (
        RedisProcess(tmp_path, "--appendonly", "no") as redis,
        ServerProcess(tmp_path, KEEP_ALL, redis.url) as server,
    ):
        for route, known in answers(version).items():
            assert known.get("items", True), route
            assert without_new_fields(server.http.get(route).json(), known) == known, route
        if version.name != "0.1":
            return
        # Release 0.1 had no reports, so its time is estimated. Each receiver has
        # six scores under 0.4, and a freeze of 0.8 s among them.
        span = {"since": "2026-12-21T07:00:00Z", "until": "2026-12-21T08:00:00Z"}
        rows = server.get("/v1/reports/availability", by="receiver", **span)["items"]
        times = [(r["good_s"], r["bad_s"], r["not_measured_s"], r["estimated_s"]) for r in rows]
        assert times == [(5, 1, 3594, 6)] * 2
