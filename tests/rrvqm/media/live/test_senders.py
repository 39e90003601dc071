"""Live inputs, from real senders on loopback."""

import contextlib
import http.server
import shutil
import socket
import subprocess
import time
import weakref
from itertools import chain
from pathlib import Path

import av
import numpy as np
import pytest

from rr_cli.demo.encoder import video_frame
from rrvqm.errors import InputError
from rrvqm.media import InputOptions, NoSignal, Player, Recording
from rrvqm.media.live import playback
from tests.rrvqm.media.checks import (
    assert_same_pictures,
    assert_unbroken,
    fifo_of,
    has_frames,
    is_lost,
    numbers_in,
    only_frames,
    places,
    play,
    rising,
)
from tests.rrvqm.media.senders import FPS, camera, muxing, web_server
from tests.support.servers import wait_until
from tests.support.transport import by_frame, encode_ts, frames_of, in_rtp
from tests.support.video import (
    UdpSender,
    encode_live,
    free_udp_port,
    pictures,
    read_frames,
    write_clip,
)

pytestmark = pytest.mark.realtime


def test_udp_joined_inside_a_gop(coded, decoded):
    with UdpSender(coded[3:], fps=FPS) as sender, Player(sender.url) as player:
        frames = only_frames(play(player, has_frames(70)))
    assert_unbroken(frames, decoded)
    assert numbers_in(decoded, frames[:1])[0] % 10 == 0
    stats = player.stats()
    assert (stats.codec, stats.format.fps, stats.corrupt_packets) == ("h264", FPS, 0)
    assert stats.bitrate_bps == pytest.approx(300_000, rel=0.3)


@pytest.mark.parametrize("fps", [10, 15])
def test_a_slow_stream_joined_long_before_its_key_frame_is_not_lost(programme, fps):
    coded = encode_live(programme[: 20 * fps], fps, gop=6 * fps)
    with UdpSender(coded[1:], fps=fps) as sender, Player(sender.url) as player:
        assert not is_lost(play(player, lambda items: is_lost(items) or only_frames(items)))
    assert player.stats().warnings == ()


def test_no_picture_is_kept_once_it_has_been_shown(coded):
    shown = []
    with UdpSender(coded, fps=FPS) as sender, Player(sender.url) as player:
        while len(shown) < 60:
            shown.append(weakref.ref(play(player, has_frames(1))[-1].picture.y))
        assert [luma() for luma in shown[:40]] == [None] * 40


def test_udp_multicast(coded, decoded):
    group = "239.255.77.1"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            membership = socket.inet_aton(group) + socket.inet_aton("127.0.0.1")
            probe.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError:
            pytest.skip("the loopback interface has no multicast")
    with UdpSender(coded, fps=FPS, host=group) as sender:
        url = f"udp://@{group}:{sender.ports[0]}?localaddr=127.0.0.1"
        with Player(url) as one, Player(url) as another:
            assert_unbroken(only_frames(play(one, has_frames(20))), decoded)
            assert_unbroken(only_frames(play(another, has_frames(20))), decoded)


def test_a_sender_that_stops_is_lost_and_then_found(coded, decoded):
    port = free_udp_port()
    with Player(f"udp://127.0.0.1:{port}") as player:
        with UdpSender(coded, port, fps=FPS):
            items = play(player, has_frames(30))
        items += play(player, is_lost)
        assert items[-1].since_s == only_frames(items)[-1].seen_s
        quiet = play(player, lambda new: len(new) == 5)
        assert quiet == [items[-1]] * 5
        with UdpSender(coded, port, fps=FPS):
            resumed = only_frames(play(player, has_frames(30)))
    frames = only_frames(items) + resumed
    assert [frame.after_break for frame in resumed] == [True] + [False] * 29
    assert rising([f.time_s for f in frames])
    assert rising([f.seen_s for f in frames])
    assert rising(numbers_in(decoded, resumed))
    assert player.stats().warnings == ()


def test_a_short_loss_is_a_gap_and_no_break(coded):
    lossy = [[] if 100 <= n < 120 else datagrams for n, datagrams in enumerate(coded)]
    with UdpSender(lossy, fps=FPS) as sender, Player(sender.url) as player:
        frames = only_frames(play(player, has_frames(120)))
    assert sorted(set(np.diff(places(frames)))) == [1, 21]
    assert not any(frame.after_break for frame in frames)
    assert player.take_overload() is None


def test_a_consumer_far_behind_is_moved_on_to_a_key_frame(coded, decoded, monkeypatch):
    monkeypatch.setattr(playback, "MAX_QUEUE_BYTES", 130_000)
    with UdpSender(coded, fps=FPS) as sender, Player(sender.url) as player:
        items = play(player, has_frames(20))
        wait_until(lambda: player.stats().dropped_packets)
        items += play(player, has_frames(40))
    frames, stats = only_frames(items), player.stats()
    assert (stats.corrupt_packets, "cannot keep up" in stats.warnings[0]) == (0, True)
    assert not any(item.since_s for item in items if isinstance(item, NoSignal))
    numbers = numbers_in(decoded, frames)
    assert places(frames) == [n - numbers[0] for n in numbers]
    after_gaps = [n for n in numbers[1:] if n - 1 not in numbers]
    assert after_gaps == [n for n, f in zip(numbers, frames, strict=True) if f.after_break] != []
    assert rising([frame.seen_s for frame in frames])


def test_sound_alone_is_no_signal(programme):
    url = f"udp://127.0.0.1:{free_udp_port()}"
    options = {"max_interleave_delta": "1"}
    sender = muxing(f"{url}?pkt_size=1316", "mpegts", programme, options, range(100, 400))
    with Player(url) as player, sender:
        play(player, has_frames(1))
        play(player, is_lost)
        assert play(player, has_frames(1))[-1].after_break


def test_rtp_carrying_a_transport_stream(programme):
    url = f"rtp://127.0.0.1:{free_udp_port()}"
    with Player(url) as player, muxing(url, "rtp_mpegts", programme):
        assert_unbroken(only_frames(play(player, has_frames(40))), programme)


def test_rtp_described_by_an_sdp_file(tmp_path, programme):
    port = free_udp_port()
    (tmp_path / "a.sdp").write_text(
        f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n"
    )
    sender = muxing(f"rtp://127.0.0.1:{port}", "rtp", programme)
    with Player(str(tmp_path / "a.sdp")) as player, sender:
        assert_unbroken(only_frames(play(player, has_frames(40))), programme)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="the RTMP server is the ffmpeg command")
def test_rtmp(tmp_path, programme):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f"rtmp://127.0.0.1:{probe.getsockname()[1]}/live/key"
    path = write_clip(tmp_path / "a.flv", programme, FPS)
    command = [
        "ffmpeg",
        "-v",
        "quiet",
        "-re",
        "-i",
        path,
        "-c",
        "copy",
        "-f",
        "flv",
        "-listen",
        "1",
    ]
    with subprocess.Popen([*command, url], stdin=subprocess.DEVNULL) as server:
        try:
            with Player(url) as player:
                assert_unbroken(only_frames(play(player, has_frames(40))), programme)
        finally:
            server.kill()


@pytest.mark.parametrize("udp_blocked", [False, True])
def test_rtsp(programme, udp_blocked):
    with (
        web_server(camera(programme, udp_blocked)) as host,
        Player(f"rtsp://{host}/main") as player,
    ):
        assert_unbroken(only_frames(play(player, has_frames(40))), programme)


@pytest.mark.parametrize("scheme", ["rtp", "udp", "sdp"])
def test_swapped_and_doubled_rtp_packets_are_no_loss(tmp_path, coded, decoded, scheme):
    sent = in_rtp(coded, first=65500)
    flat = [datagram for frame in sent for datagram in frame]
    for at in range(20, len(flat) - 5, 9):
        flat[at], flat[at + 4] = flat[at + 4], flat[at]
    shuffled = iter(flat)
    sent = [[next(shuffled) for _ in frame] for frame in sent]
    port = free_udp_port()
    url = f"{scheme}://127.0.0.1:{port}"
    if scheme == "sdp":
        url = str(tmp_path / "a.sdp")
        Path(url).write_text(f"v=0\r\nc=IN IP4 127.0.0.1\r\nm=video {port} RTP/AVP 33\r\n")
    with Player(url) as player, UdpSender([f + f[:1] for f in sent], port, fps=FPS):
        assert_unbroken(only_frames(play(player, has_frames(80))), decoded)
    assert player.stats().corrupt_packets == 0


@pytest.mark.parametrize("scheme", ["udp", "rtp", "pipe"])
def test_a_new_pid_and_then_a_new_codec_cost_no_frame(tmp_path, programme, scheme):
    parts = [
        encode_ts(programme[:60], FPS),
        encode_ts(programme[60:100], FPS, first=60, pid=0x200),
        encode_ts(programme[100:200], FPS, first=100, pid=0x200, codec="mpeg2video"),
    ]
    sent = [frame.picture for part in parts for frame in frames_of(tmp_path, part)]
    coded = by_frame(b"".join(parts))
    with contextlib.ExitStack() as stack:
        if scheme == "pipe":
            (tmp_path / "a.ts").write_bytes(b"".join(parts))
            url = fifo_of(tmp_path / "a.ts")
        else:
            sender = UdpSender(in_rtp(coded) if scheme == "rtp" else coded, fps=FPS)
            url = stack.enter_context(sender).url.replace("udp", scheme)
        player = stack.enter_context(Player(url))
        frames = only_frames(play(player, has_frames(130)))
    assert_unbroken(frames, sent)
    assert list(dict.fromkeys(frame.stream for frame in frames)) == [
        "h264 on PID 256",
        "h264 on PID 512",
        "mpeg2video on PID 512",
    ]


def test_http_in_bursts_is_retried_and_resumed(coded, decoded, caplog):
    parts = [None, coded[:60], coded[200:]]

    class Stream(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if (part := parts.pop(0)) is None:
                self.send_error(503)
                return
            self.send_response(200)
            self.end_headers()
            for start in range(0, len(part), 20):
                self.wfile.write(b"".join(chain.from_iterable(part[start : start + 20])))
                time.sleep(20 / FPS)

    with web_server(Stream) as host, Player(f"http://me:secret@{host}/live") as player:
        frames = only_frames(play(player, has_frames(100)))
    numbers = numbers_in(decoded, frames)
    assert numbers == [*range(60), *range(200, 240)]
    assert [n for n, f in zip(numbers, frames, strict=True) if f.after_break] == [200]
    assert "trying again" in caplog.text
    assert "secret" not in caplog.text


def test_a_file_on_a_web_server_is_a_file(tmp_path, site, clip):
    write_clip(tmp_path / "a.mkv", clip, 100)
    assert_same_pictures(read_frames(f"{site}/a.mkv"), clip)
    with Player(f"{site}/a.mkv") as player:
        assert_same_pictures(only_frames(list(player)), clip)
    with Player(f"{site}/a.mkv", loop=True) as player:
        assert_unbroken(only_frames(play(player, has_frames(80))), clip * 2)
    with pytest.raises(InputError, match="404"):
        Recording(f"{site}/missing.mkv")


@pytest.mark.parametrize("flags", ["temp_file+omit_endlist", "temp_file"])
def test_hls_bursts_are_smooth_and_a_stopped_playlist_is_lost(tmp_path, site, programme, flags):
    options = {"hls_time": "1", "hls_flags": flags}
    with (
        muxing(str(tmp_path / "a.m3u8"), "hls", programme[:250], options) as sender,
        Player(f"{site}/a.m3u8") as player,
    ):
        first = play(player, has_frames(1))[-1]
        items = play(player, is_lost)
        assert not sender.is_alive()
        frames = [first, *only_frames(items)]
        assert_unbroken(frames, programme)
        assert numbers_in(programme, frames[-1:])[0] >= 245
        # Long enough for the reader to have opened the stale playlist again.
        after = play(player, lambda new: len(new) == 30)
    assert all(isinstance(item, NoSignal) and item.since_s for item in after)


@pytest.mark.parametrize("segments", ["mpegts", "fmp4"])
def test_the_largest_rendition_of_a_finished_playlist_is_played(tmp_path, site, clip, segments):
    master = ["#EXTM3U"]
    for name, rendition in (("small", pictures(40, 64, 48)), ("large", clip)):
        options = {"hls_segment_type": segments, "hls_fmp4_init_filename": f"{name}.mp4"}
        write_clip(tmp_path / f"{name}.m3u8", rendition, FPS, container_options=options)
        master += ["#EXT-X-STREAM-INF:BANDWIDTH=1000000", f"{name}.m3u8"]
    (tmp_path / "master.m3u8").write_text("\n".join(master) + "\n")
    with Player(f"{site}/master.m3u8") as player:
        assert_same_pictures(only_frames(list(player)), clip)


def test_several_live_programmes_end_the_player(tmp_path, clip):
    path = tmp_path / "a.ts"
    with av.open(str(path), "w") as output:
        for stream in [output.add_stream("mpeg2video", 25, width=96, height=64) for _ in "ab"]:
            output.mux([packet for p in clip for packet in stream.encode(video_frame(p))])
    data = path.read_bytes()
    coded = [[data[at : at + 1316]] for at in range(0, len(data), 1316)] * 50
    with UdpSender(coded, fps=200) as sender:
        with Player(sender.url) as player, pytest.raises(InputError, match=r"--pid from 256.*257"):
            play(player, has_frames(1))
        with Player(sender.url, InputOptions(pid=257)) as player:
            assert play(player, has_frames(1))[-1].picture.width == 96


def test_a_recording_cannot_be_live(coded):
    with UdpSender(coded, fps=FPS) as sender, pytest.raises(InputError, match="live stream"):
        Recording(sender.url)
