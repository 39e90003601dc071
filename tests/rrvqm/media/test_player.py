import os
import threading
import time
from fractions import Fraction

import numpy as np
import pytest

from rrvqm.media import InputOptions, NoSignal, Player
from rrvqm.media.live import playback
from tests.rrvqm.media.checks import (
    assert_same_pictures,
    fifo_of,
    has_frames,
    is_lost,
    only_frames,
    places,
    play,
)
from tests.support.scripted.clock import scripted_loop
from tests.support.video import pictures, write_clip


@pytest.fixture
def scripted_time():
    with scripted_loop():
        yield


def test_a_file_is_played_on_schedule_and_ends(tmp_path, clip, scripted_time):
    with Player(str(write_clip(tmp_path / "a.mkv", clip, 100))) as player:
        timed = [(item, time.monotonic()) for item in player if not isinstance(item, NoSignal)]
    frames = [frame for frame, _ in timed]
    assert_same_pictures(frames, clip)
    assert np.diff([frame.seen_s for frame in frames]) == pytest.approx(0.01)
    assert all(got_s >= frame.seen_s for frame, got_s in timed)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.h264", "a.y4m"])
def test_a_loop_has_no_seam(tmp_path, clip, name, scripted_time):
    path = write_clip(tmp_path / name, clip[:21], Fraction(120000, 1001))
    with Player(str(path), loop=True) as player:
        frames = only_frames(play(player, has_frames(63)))
    assert_same_pictures(frames, clip[:21] * 3)
    assert places(frames) == list(range(63))
    assert not any(frame.after_break for frame in frames)


def test_a_gap_in_a_file_is_an_ordinary_wait(tmp_path, clip, scripted_time):
    times = [n / 50 + 2.5 * (n >= 20) for n in range(22)]
    with Player(str(write_clip(tmp_path / "a.mkv", clip[:22], 50, times=times))) as player:
        items = list(player)
    assert {item.since_s for item in items if isinstance(item, NoSignal)} == {None}


def test_a_slow_consumer_has_a_backlog_and_loses_nothing(tmp_path, clip, scripted_time):
    with Player(str(write_clip(tmp_path / "a.mp4", clip, 100))) as player:
        first = play(player, has_frames(1))
        time.sleep(0.3)
        assert player.backlog_s >= 0.29
        assert_same_pictures(only_frames([*first, *player]), clip)


@pytest.mark.realtime
def test_stop_ends_a_wait_on_a_silent_pipe(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with Player(str(tmp_path / "fifo")) as player:
        assert is_lost(play(player, is_lost))
        threading.Timer(0.1, player.stop).start()
        assert not only_frames(list(player))


@pytest.mark.realtime
def test_a_file_through_a_pipe_waits_for_the_player(tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "MAX_QUEUE_BYTES", 100_000)
    clip = pictures(150, 96, 64)
    path = write_clip(tmp_path / "a.yuv", clip)
    with Player(fifo_of(path), InputOptions(Fraction(100), (96, 64))) as player:
        items = play(player, has_frames(20))
        time.sleep(2.3)
        frames = only_frames([*items, *player])
    assert_same_pictures(frames, clip)
    assert frames[-1].seen_s - frames[0].seen_s > 1
    assert player.stats().dropped_packets == 0
    assert player.stats().bitrate_bps == pytest.approx(96 * 64 * 12 * 100)
