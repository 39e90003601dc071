"""Several players on one connection, from real senders on loopback."""

import http.server
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Multiplexes, Player
from rrvqm.media.live.reader_thread import PacketQueue
from rrvqm.media.sharing import multiplexes as sharing
from tests.rrvqm.media.checks import (
    assert_same_pictures,
    assert_unbroken,
    has_frames,
    numbers_in,
    only_frames,
    play,
)
from tests.rrvqm.media.senders import FPS, muxing, web_server
from tests.support.servers import wait_until
from tests.support.transport import (
    by_frame,
    encode_ts,
    frames_of,
    in_rtp,
    multiplex,
    pid_of,
    split,
    starts_frame,
)
from tests.support.video import UdpSender, free_udp_port, write_clip

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def streams(programme):
    return {1: encode_ts(programme, FPS), 2: encode_ts(programme[::-1], FPS, pid=0x200)}


@pytest.fixture(scope="module")
def sent(streams, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    return {n: [frame.picture for frame in frames_of(folder, data)] for n, data in streams.items()}


@pytest.fixture
def player():
    multiplexes = Multiplexes()
    return lambda url, **options: Player(url, InputOptions(**options), multiplexes=multiplexes)


def frames_from(*players, count=30):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(lambda one: only_frames(play(one, has_frames(count))), players))


def test_players_come_and_go_on_one_unicast_port(streams, sent, player):
    with UdpSender(in_rtp(by_frame(multiplex(streams))), fps=2 * FPS) as sender:
        with player(sender.url, program=1) as first:
            [frames] = frames_from(first, count=5)
            with player(sender.url.replace("udp://", "rtp://@"), pid=0x200) as second:
                more, others = frames_from(first, second, count=15)
            with player(sender.url) as undecided, pytest.raises(InputError, match="--pid from"):
                play(undecided, has_frames(1))
            frames += more + frames_from(first, count=10)[0]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as freed:
            freed.bind(("127.0.0.1", sender.ports[0]))
    assert_unbroken(frames, sent[1])
    assert_unbroken(others, sent[2])
    assert first.stats().warnings == second.stats().warnings == ()


def test_loss_is_counted_for_its_own_programme(streams, sent, player):
    packets = split(multiplex(streams))
    lost = [n for n, p in enumerate(packets) if pid_of(p) == 0x200 and not starts_frame(p)][::10]
    data = b"".join(packet for n, packet in enumerate(packets) if n not in lost)
    with (
        UdpSender(by_frame(data), fps=2 * FPS) as sender,
        player(sender.url, program=1) as whole,
        player(sender.url, program=2) as damaged,
    ):
        assert_unbroken(frames_from(whole, damaged)[0], sent[1])
    assert whole.stats().corrupt_packets == 0 < damaged.stats().corrupt_packets


def test_a_stuck_player_counts_its_drops_and_disturbs_no_other(streams, sent, player, monkeypatch):
    monkeypatch.setattr(sharing, "MAX_QUEUE_BYTES", len(streams[2]) // 12)
    running, put = threading.Event(), PacketQueue.put

    def put_unless_stuck(queue, item):
        if queue._diagnostics.name.startswith("rtp"):
            running.wait(30)
        put(queue, item)

    monkeypatch.setattr(PacketQueue, "put", put_unless_stuck)
    with (
        UdpSender(by_frame(multiplex(streams)), fps=2 * FPS) as sender,
        player(sender.url, program=1) as healthy,
        player(sender.url.replace("udp", "rtp"), program=2) as stuck,
    ):
        frames = only_frames(play(healthy, lambda _: stuck.stats().dropped_packets))
        running.set()
        more, resumed = frames_from(healthy, stuck, count=10)
    assert_unbroken(frames + more, sent[1])
    assert healthy.stats().dropped_packets == stuck.stats().corrupt_packets == 0
    assert numbers_in(sent[2], resumed[-1:])[0] >= stuck.stats().dropped_packets > 20


def test_a_web_stream_is_requested_once_and_again_when_it_ends(streams, sent, player):
    coded, requests, hung_up = by_frame(multiplex(streams)), [], threading.Event()

    class Stream(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            part = coded[:60] if len(requests) == 1 else coded[200:]
            try:
                for start in range(0, len(part), 10):
                    time.sleep(5 / FPS)
                    self.wfile.write(b"".join(chain.from_iterable(part[start : start + 10])))
            except ConnectionError:
                hung_up.set()

    with web_server(Stream) as host:
        url = f"http://{host}/live"
        with player(url, program=1) as one, player(url, program=2) as another:
            played = frames_from(one, another, count=45)
        wait_until(hung_up.is_set)
    assert len(requests) == 2
    for number, frames in enumerate(played, 1):
        assert numbers_in(sent[number], [frame for frame in frames if frame.after_break]) == [100]


def test_other_inputs_are_opened_by_each_player(tmp_path, site, clip, player):
    write_clip(tmp_path / "a.ts", clip[:10], 100)
    with player(f"{site}/a.ts") as one, player(f"{site}/a.ts") as another:
        assert_same_pictures(only_frames(list(one)), clip[:10])
        assert_same_pictures(only_frames(list(another)), clip[:10])


def test_rtp_without_a_transport_stream_is_left_to_ffmpeg(tmp_path, programme, player):
    port = free_udp_port()
    (tmp_path / "a.sdp").write_text(
        f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n"
    )
    with (
        player(str(tmp_path / "a.sdp")) as one,
        muxing(f"rtp://127.0.0.1:{port}", "rtp", programme),
    ):
        assert_unbroken(frames_from(one, count=5)[0], programme)
