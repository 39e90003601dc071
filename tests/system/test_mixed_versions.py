"""The real agents and server of release 0.1 work with the current ones, in any mix."""

import json
import time
from contextlib import ExitStack

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.commands import compare, rrvqm
from tests.support.impairments import compressed, levelled, shifted
from tests.support.pipes import PipeSender
from tests.support.programme import seconds
from tests.support.proxy import Proxy
from tests.support.releases import NoHistoryError, install_0_1
from tests.support.servers import RedisProcess, ServerProcess, wait_until
from tests.support.video import pictures, write_clip

FRAMES = 14 * 25
DELAY_S = 1.2
TRUTH = {"shift_x": 4, "shift_y": -2, "gain": 0.9, "offset": 8}

# For each server: its channels, each named after its profile, with the version of its source and
# those of its receivers. Each server sees both profiles from a destination of the other version.
CHANNELS = {
    "new": {"full": ("old", ["old", "new"]), "compact": ("new", ["old"])},
    "old": {"compact": ("new", ["new", "old"]), "full": ("old", ["new"])},
}


@pytest.fixture(scope="module")
def release():
    try:
        return install_0_1()
    except NoHistoryError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    """The paths of what is sent and of what is received."""
    folder, clip = tmp_path_factory.mktemp("videos"), pictures(FRAMES)
    shown = (shifted(picture, TRUTH["shift_x"], TRUTH["shift_y"]) for picture in clip)
    shown = compressed(levelled(picture, TRUTH["gain"], TRUTH["offset"]) for picture in shown)
    return write_clip(folder / "sent.y4m", clip), write_clip(folder / "received.y4m", shown)


@pytest.fixture(scope="module")
def offline_vqm(videos):
    """The score of each window, by its `source_frames`, with the true calibration pinned."""
    pins = [word for name, value in TRUTH.items() for word in ("--pin", f"{name}={value}")]
    timeline = compare(*videos, *pins)["timeline"]
    return {tuple(score["source_frames"]): score["vqm"] for score in timeline}


@pytest.mark.parametrize("server_version", CHANNELS, ids="{} server".format)
def test_receivers_lock_and_get_the_offline_score(
    release, videos, offline_vqm, tmp_path, server_version
):
    sent, received = videos
    preludes = {"old": release.prelude, "new": None}
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(tmp_path, first=preludes[server_version]))
        agents = []

        def start_agent(version, video, channel, receiver, *flags):
            pipe = stack.enter_context(PipeSender(video, tmp_path / f"{channel}-{receiver}"))
            arguments = pipe.path, server.url, channel, receiver, *flags
            agent = stack.enter_context(AgentProcess(*arguments, first=preludes[version]))
            agents.append((version, agent, pipe))

        for profile, (source_version, receiver_versions) in CHANNELS[server_version].items():
            start_agent(source_version, sent, profile, None, "--profile", profile)
            for version in receiver_versions:
                start_agent(version, received, profile, version)
        for _, agent, pipe in agents:
            pipe.wait_for_reader(agent)
        start_s, started_s = time.monotonic(), time.time()
        for version, agent, pipe in agents:
            # An old agent ends with its pipe, and a new one takes that for a fault.
            end = agent.process.terminate if version == "new" else bool
            pipe.play(start_s + (DELAY_S if agent.receiver else 0), then=end)

        for version, agent, _ in agents:
            assert agent.wait() == 0, agent.log
            assert release.wrote(agent.log) == (version == "old")
            if agent.receiver:
                assert_measured(server, agent, offline_vqm)
            path = f"receivers/{agent.receiver}" if agent.receiver else "source"
            still = server.http.get(f"/v1/channels/{agent.channel}/{path}/still")
            versions = {server_version, version, CHANNELS[server_version][agent.channel][0]}
            assert still.status_code == (200 if versions == {"new"} else 404)
        status = json.loads(rrvqm("status", "--json", "--server", server.url).stdout)
        assert status["levels"]["stopped"] == sum(bool(agent.receiver) for _, agent, _ in agents)
        assert (status["incidents"] is None) == (server_version == "old")
        assert release.wrote(server.log) == (server_version == "old")
        assert "Traceback" not in server.log
        # While the agents waited for one another to start, there really was no signal.
        assert [e for e in server.items("/v1/events") if seconds(e["start"]) > started_s] == []


def test_a_receiver_that_asks_to_score_itself_follows_a_rollback_and_an_upgrade(
    release, testbed, tmp_path
):
    redis = testbed.enter(RedisProcess(tmp_path / "redis"))
    new = testbed.server = testbed.enter(ServerProcess(tmp_path, redis=redis.url))
    old = testbed.enter(ServerProcess(tmp_path, redis=redis.url, first=release.prelude))
    link = testbed.enter(Proxy(new.port))
    testbed.source("news")
    receiver = testbed.self_scoring_receiver("news", "kitchen", link.url)

    for server, scoring in (new, "receiver"), (old, None), (new, "receiver"):
        link.move_to(server.port)
        link.cut()
        link.restore()
        moved_s = time.time()
        wait_until(lambda since_s=moved_s: len(scores_since(testbed, receiver, since_s)) >= 2, 90)
        assert testbed.link(receiver)["scoring"] == scoring

    assert receiver.log.count("--scoring receiver will have no effect") == 1
    scores = new.scores("news", "kitchen")
    ends = [score["source_frames"][1] for score in scores]
    assert ends == sorted(set(ends))
    assert max(score["vqm"] for score in scores) < max(testbed.programme.vqm.values()) + 0.05
    assert (testbed.events(receiver), receiver.stop()) == ([], 0)
    assert "Traceback" not in new.log + old.log + receiver.log


def scores_since(testbed, agent, since_s):
    time.sleep(0.25)
    scores = testbed.server.scores(agent.channel, agent.receiver)
    return [score for score in scores if seconds(score["time"]) > since_s]


def assert_measured(server, agent, offline_vqm):
    """The receiver locked once, on the true calibration, and its whole windows score as offline."""
    assert "locked on the source" in agent.log
    assert "the lock is lost" not in agent.log
    scores = server.scores(agent.channel, agent.receiver)
    whole = [score for score in scores if (score["window_s"], score["coverage"]) == (8, 1)]
    assert len(whole) >= 2, scores
    for score in whole:
        found = score["calibration"]
        assert score["profile"] == agent.channel
        assert (found["shift_x"], found["shift_y"]) == (TRUTH["shift_x"], TRUTH["shift_y"])
        assert found["delay_s"] == pytest.approx(DELAY_S, abs=0.2)
        assert found["gain"] == pytest.approx(TRUTH["gain"], abs=0.01)
        assert found["offset"] == pytest.approx(TRUTH["offset"], abs=1.5)
        assert score["vqm"] == pytest.approx(offline_vqm[tuple(score["source_frames"])], abs=0.01)
