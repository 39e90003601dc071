import os
import threading
from contextlib import closing

import pytest

from rr_agent.head_end import retrying_player
from rr_agent.head_end.retrying_player import RetryingPlayer, next_failure
from rr_agent.settings import InputSettings
from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Multiplexes
from rrvqm.picture import Frame
from tests.support.video import pictures, write_clip


def player_of(path):
    return closing(RetryingPlayer(InputSettings(str(path), InputOptions()), Multiplexes()))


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


def test_a_missing_file_is_a_lost_signal_until_it_appears(tmp_path, monkeypatch):
    monkeypatch.setattr(retrying_player, "_FIRST_RETRY_S", 0.2)
    with player_of(tmp_path / "late.y4m") as player:
        items = iter(player)
        assert next(items).since_s is not None
        assert "no such file" in player.stats().warnings[0]

        write_clip(tmp_path / "late.y4m", pictures(5))
        assert sum(isinstance(item, Frame) for item in items) == 5
        assert player.stats().warnings == ()


def test_the_end_of_a_pipe_is_a_failure(tmp_path):
    content = write_clip(tmp_path / "a.y4m", pictures(5)).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(content,), daemon=True).start()

    with player_of(pipe) as player, pytest.raises(InputError, match="has closed it"):
        list(player)
