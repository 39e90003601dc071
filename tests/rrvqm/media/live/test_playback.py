import os
import time
from contextlib import closing

import pytest

from rrvqm.media import InputOptions
from rrvqm.media.address import locate
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.pause_detector import PauseDetector, Pauses
from rrvqm.media.live.playback import LivePlayback
from rrvqm.media.network.sockets import SIGNAL_LOST_S
from tests.rrvqm.media.checks import fifo_of
from tests.support.servers import wait_until
from tests.support.video import encode_live, pictures

pytestmark = pytest.mark.realtime


def test_packets_dropped_from_a_late_burst_leave_their_gap(tmp_path):
    coded = [b"".join(frame) for frame in encode_live(pictures(200, 96, 64), gop=5)]
    os.mkfifo(fifo := tmp_path / "fifo")
    diagnostics, frames, backlog_s = Diagnostics("fifo", live=True), [], 0
    playback = LivePlayback(
        locate(str(fifo)), InputOptions(), diagnostics, False, lambda: backlog_s
    )

    def read_until(time_s):
        def is_there():
            frames.extend(playback.next_frames(0.1))
            return frames and frames[-1].time_s >= time_s

        wait_until(is_there)

    with closing(playback), fifo.open("wb", 0) as pipe:
        pipe.write(b"".join(coded[:40]))
        read_until(1.2)
        time.sleep(4)
        pipe.write(b"".join(coded[40:50]))
        read_until(1.7)
        backlog_s = 60
        pipe.write(b"".join(coded[50:120]))
        wait_until(lambda: diagnostics.dropped_packets >= 65)
        backlog_s = 0
        pipe.write(b"".join(coded[120:]))
        read_until(3)

    [resumed] = [frame for frame in frames if frame.after_break]
    assert resumed.time_s >= 110 / 25
    assert playback.take_overload() is not None
    assert playback.take_overload() is None


def test_dropping_a_long_backlog_is_no_lost_signal(tmp_path):
    coded = [b"".join(frame) for frame in encode_live(pictures(50, 96, 64), gop=5)]
    os.mkfifo(fifo := tmp_path / "fifo")
    diagnostics = Diagnostics("fifo", live=True)
    playback = LivePlayback(locate(str(fifo)), InputOptions(), diagnostics, False, lambda: 0)
    with closing(playback), fifo.open("wb", 0) as pipe:
        pipe.write(b"".join(coded))
        wait_until(lambda: playback.next_frames(0.1))
        time.sleep(SIGNAL_LOST_S + 0.1)
        playback._queue.drop_packets()
        assert [playback.next_frames(0.01) for _ in range(3)] == [[]] * 3
        assert playback.lost_since_s is None
        dropped_s = time.monotonic()

        wait_until(lambda: playback.next_frames(0.1) or playback.lost_since_s)
        assert playback.lost_since_s == pytest.approx(dropped_s, abs=0.5)


@pytest.mark.parametrize("missing", [10, 150], ids=["a gap", "repeats"])
@pytest.mark.parametrize("was_paused", [False, True])
def test_what_a_capture_loses_while_it_is_kept_waiting_is_a_break(
    tmp_path, monkeypatch, missing, was_paused
):
    coded = [b"".join(frame) for frame in encode_live(pictures(240, 96, 64), gop=20)]
    (tmp_path / "a.ts").write_bytes(b"".join(coded[:45] + coded[45 + missing :]))
    monkeypatch.setattr(PauseDetector, "take", lambda _: Pauses(0.3 * was_paused))
    address, frames = locate(fifo_of(tmp_path / "a.ts")), []
    with closing(
        LivePlayback(address, InputOptions(), Diagnostics("fifo", live=True), False, lambda: 0)
    ) as playback:
        while (more := playback.next_frames(0.1)) is not None:
            frames += more

    breaks = [number for number, frame in enumerate(frames) if frame.after_break]
    assert (breaks, bool(playback.take_overload())) == ([45] * was_paused, was_paused)
