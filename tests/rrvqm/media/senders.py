"""Servers and senders on loopback, for the tests of live inputs."""

import contextlib
import functools
import http.server
import re
import socket
import socketserver
import threading
import time
from itertools import takewhile

import av
import numpy as np

from rr_cli.demo.encoder import video_frame

FPS = 50


@contextlib.contextmanager
def muxing(url, container, clip, options=None, sound_only=()):
    """FFmpeg as the sender: lossless H.264 with sound, in real time."""
    stop = threading.Event()

    def send():
        with av.open(url, "w", container, container_options=options, timeout=20) as output:
            x264 = {"crf": "0", "preset": "ultrafast", "tune": "zerolatency", "g": "10"}
            video = output.add_stream("libx264", FPS, x264, width=96, height=64)
            audio = None if container == "rtp" else output.add_stream("aac", 48000, layout="mono")
            output.start_encoding()
            start_s = time.monotonic()
            for number, picture in enumerate(clip):
                if stop.wait(start_s + number / FPS - time.monotonic()):
                    return
                frame = video_frame(picture)
                frame.pts = number
                packets = [] if number in sound_only else video.encode(frame)
                if audio:
                    sound = av.AudioFrame.from_ndarray(np.zeros((1, 960), "f"), "fltp", "mono")
                    sound.sample_rate, sound.pts = 48000, 960 * number
                    packets += audio.encode(sound)
                output.mux(packets)

    def send_until_hung_up():
        with contextlib.suppress(av.FFmpegError):
            send()

    thread = threading.Thread(target=send_until_hung_up, daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        stop.set()
        thread.join(30)


@contextlib.contextmanager
def web_server(handler, tls=None):
    handler = type("Quiet", (handler,), {"log_message": lambda *_: None})
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls is not None:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.handle_error = lambda *_: None
        threading.Thread(target=functools.partial(server.serve_forever, 0.05), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def files_in(folder):
    class Files(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *args):
            super().__init__(*args, directory=folder)

    return Files


def camera(clip, udp_blocked=False):
    """An RTSP server's handler. If `udp_blocked`, it agrees to UDP, and nothing arrives."""
    described = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"

    class Camera(socketserver.StreamRequestHandler):
        def handle(self):
            with contextlib.ExitStack() as sending:
                while request := b"".join(takewhile(bytes.strip, self.rfile)).decode("latin-1"):
                    reply, body = [re.search(r"CSeq: \d+", request)[0], "Session: 1"], ""
                    if request.startswith("DESCRIBE"):
                        body = described
                    elif request.startswith("SETUP"):
                        port = re.search(r"client_port=(\d+)", request)
                        reply.append(re.search(r"Transport: \S+", request)[0])
                    lines = ["RTSP/1.0 200 OK", *reply, f"Content-Length: {len(body)}", "", body]
                    self.wfile.write("\r\n".join(lines).encode())
                    if request.startswith("PLAY") and not (port and udp_blocked):
                        to = port[1] if port else sending.enter_context(_interleaved(self.wfile))
                        sending.enter_context(muxing(f"rtp://127.0.0.1:{to}", "rtp", clip))

    return Camera


@contextlib.contextmanager
def _interleaved(connection):
    """A UDP port whose packets go on over an RTSP connection."""

    def relay():
        with contextlib.suppress(OSError, ValueError):
            while packet := port.recv(2048):
                connection.write(b"$\0" + len(packet).to_bytes(2) + packet)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(5)
        threading.Thread(target=relay, daemon=True).start()
        yield port.getsockname()[1]
