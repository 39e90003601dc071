"""Where an input listens, and what becomes of datagrams that it has no room for."""

import shutil
import socket
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from rrvqm.media import NoSignal, Player
from rrvqm.media.network import sockets
from tests.rrvqm.media.checks import has_frames, numbers_in, only_frames, play, rising
from tests.rrvqm.media.senders import FPS, camera, muxing, web_server
from tests.support.servers import wait_until
from tests.support.transport import in_rtp
from tests.support.video import UdpSender, free_udp_port

pytestmark = pytest.mark.realtime

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc"),
]
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="it needs ffmpeg")

TS, H264 = "33", "96\na=rtpmap:96 H264/90000"


def sdp(folder, port, payload):
    (folder / "a.sdp").write_text(f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP {payload}\n")
    return str(folder / "a.sdp")


def listeners(port):
    """The addresses to which this port is bound."""
    tables = [Path("/proc/net", name) for name in ("udp", "udp6", "tcp", "tcp6")]
    rows = [row for one in tables if one.exists() for row in one.read_text().splitlines()[1:]]
    hosts = [
        host for host, at in (row.split()[1].split(":") for row in rows) if int(at, 16) == port
    ]
    return {socket.inet_ntoa(int(host[-8:], 16).to_bytes(4, sys.byteorder)) for host in hosts}


@pytest.mark.parametrize(
    ("url", "bound"),
    [
        ("udp://127.0.0.1:{}", "127.0.0.1"),
        ("udp://@127.0.0.2:{}/?buffer_size=65536", "127.0.0.2"),
        ("udp://localhost:{}", "127.0.0.1"),
        ("udp://127.0.0.1:{}?localaddr=127.0.0.2", "127.0.0.2"),
        ("udp://@:{}", "0.0.0.0"),
        ("udp://0.0.0.0:{}", "0.0.0.0"),
        ("rtp://127.0.0.1:{}", "127.0.0.1"),
        ("tcp://127.0.0.1:{}?listen=1", "127.0.0.1"),
        pytest.param("srt://127.0.0.1:{}?mode=listener", "127.0.0.1", marks=needs_ffmpeg),
        pytest.param("rist://@127.0.0.1:{}", "127.0.0.1", marks=needs_ffmpeg),
    ],
)
def test_an_input_listens_on_the_address_that_it_names(url, bound):
    port = free_udp_port()
    with Player(url.format(port)):
        assert wait_until(lambda: listeners(port)) == {bound}


@pytest.mark.parametrize("payload", [TS, H264], ids=["ts", "h264"])
def test_an_sdp_file_listens_on_its_address_for_rtcp_too(tmp_path, payload):
    port = free_udp_port()
    with Player(sdp(tmp_path, port, payload)):
        assert wait_until(lambda: listeners(port + 1)) == listeners(port) == {"127.0.0.1"}


def test_an_address_of_another_machine_is_named():
    with Player("udp://192.0.2.1:5000") as player:
        [warning] = wait_until(lambda: player.stats().warnings)
    assert "192.0.2.1 is not an address of this machine" in warning


@pytest.fixture
def reading(monkeypatch):
    """While this is cleared, the threads that read sockets are held up, and nothing else is."""
    running, check = threading.Event(), sockets.OverflowWatch.check

    def check_once_running(watch):
        running.wait(30)
        check(watch)

    running.set()
    monkeypatch.setattr(sockets.OverflowWatch, "check", check_once_running)
    return running


@pytest.mark.parametrize("full", ["fifo", "socket", "rtp", "sdp", "rtsp"])
def test_an_overflow_is_a_break_and_damages_no_frame(
    tmp_path, monkeypatch, programme, coded, decoded, reading, full
):
    monkeypatch.setitem(sockets._BUFFERS, "buffer_size", "32768")
    port, sent = free_udp_port(), decoded
    with ExitStack() as stack:
        if full == "rtsp":
            monkeypatch.setitem(sockets._REORDERING, "buffer_size", "32768")
            url, sent = f"rtsp://{stack.enter_context(web_server(camera(programme)))}", programme
        elif full == "sdp":
            url, sent = sdp(tmp_path, port, H264), programme
            stack.enter_context(muxing(f"rtp://127.0.0.1:{port}", "rtp", programme))
        else:
            query = {"fifo": "?overrun_nonfatal=1&fifo_size=80", "socket": "?fifo_size=0"}
            url = f"{'rtp' if full == 'rtp' else 'udp'}://127.0.0.1:{port}{query.get(full, '')}"
            stack.enter_context(UdpSender(in_rtp(coded) if full == "rtp" else coded, port, fps=FPS))
        player = stack.enter_context(Player(url))
        items = play(player, has_frames(10))
        reading.clear()
        time.sleep(1.3)
        reading.set()
        items += play(player, lambda new: any(frame.after_break for frame in only_frames(new)))
        items += play(player, has_frames(10))

    numbers = numbers_in(sent, only_frames(items))
    assert rising(numbers) or full == "rtsp"  # This camera starts again for each viewer.
    assert player.take_overload() is not None
    assert player.stats().corrupt_packets == 0
    assert not any(item.since_s for item in items if isinstance(item, NoSignal))


def test_a_drop_for_another_cause_than_a_full_buffer_is_no_overflow(monkeypatch):
    monkeypatch.setattr(sockets, "_buffer_errors", list)
    watch = sockets.OverflowWatch()
    with socket.socket(type=socket.SOCK_DGRAM) as full:
        full.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        full.bind(("127.0.0.1", 0))
        watch.find_sockets(*full.getsockname())

        def flood():
            for _ in range(20):
                full.sendto(bytes(1000), full.getsockname())

        flood()
        watch.check()
        monkeypatch.setattr(sockets, "_buffer_errors", lambda: ["1"])
        watch.check()
        flood()
        with pytest.raises(sockets.ReceiveOverflowError):
            watch.check()
