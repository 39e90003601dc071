"""Video for tests: generated pictures, files of them, and a live sender on loopback."""

import socket
import threading
import time
from fractions import Fraction

import av

from rr_cli.demo.encoder import Encoder, studio_420, video_frame
from rr_cli.demo.scene import Scene
from rrvqm.media import InputOptions, Recording


def pictures(count, width=176, height=144, *, fps=25, seed=0, start=0):
    """A list of textured, moving 8-bit 4:2:0 Pictures. Another seed is another programme."""
    scene = Scene(width, height, fps, seed)
    return [scene.picture(number) for number in range(start, start + count)]


def read_frames(path, **options):
    """Every Frame of a file."""
    with Recording(str(path), InputOptions(**options)) as recording:
        return list(recording.frames())


def write_clip(
    path,
    clip,
    fps=25,
    *,
    codec=None,
    crf=0,
    options=None,
    pixel_format="yuv420p",
    times=None,
    container=None,
    container_options=None,
    **codec_attributes,
):
    """Writes Pictures to a file whose suffix names the container, and returns the path.

    Lossless unless `crf` is given: H.264, or uncompressed for .y4m and .yuv. `times` are the
    frames' timestamps in seconds. `codec_attributes` are set on the encoder, as in `gop_size=10`.
    """
    fps, clip = Fraction(fps), list(clip)
    codec = codec or ("rawvideo" if str(path).endswith((".y4m", ".yuv")) else "libx264")
    if codec == "libx264":
        options = {"preset": "veryfast" if crf else "ultrafast", "crf": str(crf), **(options or {})}
    tick = 1 / fps if times is None else Fraction(1, 90_000)
    with av.open(str(path), "w", container, container_options=container_options) as output:
        stream = output.add_stream(codec, rate=fps, options=options)
        stream.width, stream.height, stream.pix_fmt = clip[0].width, clip[0].height, pixel_format
        stream.codec_context.time_base, stream.thread_count = tick, 1
        for name, value in codec_attributes.items():
            setattr(stream.codec_context, name, value)
        for number, picture in enumerate(clip):
            frame = video_frame(picture)
            frame.pts = number if times is None else round(times[number] / tick)
            frame.time_base = tick
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


def encode_live(clip, fps=25, *, bitrate_bps=600_000, gop=None):
    """H.264 in a transport stream: for each Picture, the list of its datagrams.

    Joined and written to a .ts file, they are exactly what a receiver got.
    """
    encoder = Encoder(Fraction(fps), gop)
    coded = [encoder.encode(studio_420(p), n, bitrate_bps) for n, p in enumerate(clip)]
    encoder.close()
    return coded


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class UdpSender:
    """Sends the result of `encode_live` to loopback ports at the frame rate, inside a `with`.

    An empty list in `coded` is a frame's time of silence. `sent_s` has when each frame went.
    """

    def __init__(self, coded, *ports, fps=25, host="127.0.0.1"):
        self.ports = ports or (free_udp_port(),)
        self.url = f"udp://{host}:{self.ports[0]}"
        self.sent_s = []
        self._coded, self._fps, self._host = coded, fps, host
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def wait(self):
        """Returns when all has been sent."""
        self._thread.join()

    def _send(self):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            # Multicast, too, stays on this machine.
            loopback = socket.inet_aton("127.0.0.1")
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, loopback)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
            start_s = time.monotonic()
            for number, datagrams in enumerate(self._coded):
                if self._stop.wait(start_s + number / self._fps - time.monotonic()):
                    return
                for datagram in datagrams:
                    for port in self.ports:
                        sender.sendto(datagram, (self._host, port))
                self.sent_s.append(time.monotonic())
