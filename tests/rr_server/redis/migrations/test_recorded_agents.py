"""What the agents of earlier releases sent, played to this server; see tests/fixtures/record.py."""

import asyncio
import time

import pytest

from tests.fixtures.record import FOLDER, PROFILES, SELF_SCORING, recorded_answers
from tests.support.report_traffic import RecordedReports
from tests.support.servers import ServerProcess
from tests.support.traffic import Recorded

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.mark.parametrize("channel", [*PROFILES, SELF_SCORING])
def test_agents_of_0_2_get_the_scores_sound_and_stills_that_they_got(server, channel):
    source = Recorded(FOLDER / "0.2" / f"{channel}-source.msgpack")
    kind = RecordedReports if channel == SELF_SCORING else Recorded
    destination = kind(FOLDER / "0.2" / f"{channel}-destination.msgpack")
    shift_s = time.time() - max(source.end_s, destination.end_s)
    asyncio.run(source.play(server, shift_s))
    options = {"waits_to_be_asked": True} if kind is Recorded else {}
    asyncio.run(destination.play(server, shift_s, **options))

    route = f"/v1/channels/{channel}/receivers/recorded"
    known = recorded_answers("0.2")[f"{route}/scores"]["items"]
    scores = server.scores(channel, "recorded")
    assert len(known) >= 4
    assert [s["source_frames"] for s in scores] == [s["source_frames"] for s in known]
    assert [s["vqm"] for s in scores] == pytest.approx([s["vqm"] for s in known], abs=0.005)
    events = server.items("/v1/events", channel=channel)
    assert [event["type"] for event in events] == ["freeze"]

    assert known[-1]["audio"] is not None
    assert scores[-1]["audio"] == pytest.approx(known[-1]["audio"], abs=0.01)
    assert server.get(route)["audio_state"] == "present"
    assert server.http.get(f"{route}/still").content.startswith(b"\xff\xd8")


@pytest.mark.parametrize("role", ["source", "destination"])
def test_an_agent_of_0_1_is_told_to_upgrade(server, role):
    agent = Recorded(FOLDER / "0.1" / f"full-{role}.msgpack")
    with pytest.raises(ConnectionRefusedError, match="upgrade the agent"):
        asyncio.run(agent.play(server, time.time() - agent.end_s, channel="old"))
    assert server.http.get("/v1/channels/old").status_code == 404
