import os
import time
from contextlib import closing

from rrvqm.media import InputOptions
from rrvqm.media.address import locate
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.playback import LivePlayback
from tests.support.servers import wait_until
from tests.support.video import encode_live, pictures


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
