import os
import threading
from contextlib import closing

import pytest

from rr_agent.head_end import agent_thread
from rr_agent.head_end.agent_thread import AgentThread, RetryingPlayer, next_failure
from rrvqm.errors import InputError
from rrvqm.media import Multiplexes
from rrvqm.picture import Frame
from rrvqm.warm_up import warm_up_agent
from tests.support.head_end import agent_settings
from tests.support.scripted_server import ScriptedServer
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip


def player_of(path):
    return closing(RetryingPlayer(agent_settings(path), Multiplexes()))


def test_the_delay_doubles_to_a_limit_and_the_loss_keeps_its_start():
    failure, delays_s = None, []
    for _ in range(7):
        failure = next_failure(failure, failure.retry_s if failure else 100.0, had_video=False)
        delays_s.append(failure.delay_s)

    assert delays_s == [1, 2, 4, 8, 16, 30, 30]
    assert failure.since_s == 100


def test_only_lasting_video_starts_the_delay_again():
    first = next_failure(None, 0.0, had_video=False)
    brief, lasting = (next_failure(first, now_s, had_video=True) for now_s in (5.0, 100.0))

    assert (brief.delay_s, brief.since_s) == (2, 5)
    assert (lasting.delay_s, lasting.since_s) == (1, 100)


@pytest.mark.realtime
def test_a_missing_file_is_a_lost_signal_until_it_appears(tmp_path, monkeypatch):
    monkeypatch.setattr(agent_thread, "_FIRST_RETRY_S", 0.2)
    with player_of(tmp_path / "late.y4m") as player:
        items = iter(player)
        assert next(items).since_s is not None
        assert "no such file" in player.stats().warnings[0]

        write_clip(tmp_path / "late.y4m", pictures(5))
        assert sum(isinstance(item, Frame) for item in items) == 5
        assert player.stats().warnings == ()


@pytest.mark.realtime
def test_the_end_of_a_pipe_is_a_failure(tmp_path):
    content = write_clip(tmp_path / "a.y4m", pictures(5)).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(content,), daemon=True).start()

    with player_of(pipe) as player, pytest.raises(InputError, match="has closed it"):
        list(player)


@pytest.mark.realtime
def test_a_failure_is_a_handover_and_a_stop_just_after_it_is_on_purpose(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr("rr_agent.agent._FIRST_FRAME_WAIT_S", 0.5)
    monkeypatch.setattr(agent_thread, "_SHORTEST_RUN_S", 1.5)
    video = write_clip(tmp_path / "video.y4m", pictures(10))
    with ScriptedServer() as server:
        settings = agent_settings(video, server=server.url, loop="true")
        warm_up_agent(*settings.kernels)
        thread = AgentThread(settings, Multiplexes())
        thread.start(after=None)
        try:
            wait_until(lambda: server.stored)
            video.unlink()
            wait_until(lambda: "trying again" in caplog.text)
        finally:
            thread.stop()
            thread.join(10)

    assert [hello.spec is None for hello in server.hellos] == [False, True]
    assert [batch.handover for batch in server.stored if batch.end] == [True, False]
    assert server.stored[-1].end
    assert server.stored[-1].silent_since_s is not None
