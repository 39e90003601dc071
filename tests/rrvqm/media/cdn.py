"""A CDN on loopback for the manifests in `manifests`, which can be told to misbehave."""

import contextlib
import io
import shutil
import socket
import struct
import time
from pathlib import Path

import av

from tests.rrvqm.media.senders import files_in, web_server
from tests.support.sound import speech, stereo, write_with_sound
from tests.support.video import pictures

MANIFESTS = Path(__file__).with_name("manifests")


def write_package(folder):
    """Segments of 0.64 s, a whole number of frames of both AAC and video, which has B-frames."""
    write_with_sound(folder / "source.mp4", pictures(240, 96, 64), stereo(speech(9.6)))
    names = {"init_seg_name": "$RepresentationID$-0.mp4", "seg_duration": "0.64"}
    names["media_seg_name"] = "$RepresentationID$-$Number$.m4s"
    x264 = {"preset": "veryfast", "crf": "10", "g": "16", "sc_threshold": "0", "threads": "1"}
    with (
        av.open(str(folder / "source.mp4")) as source,
        av.open(str(folder / "own.mpd"), "w", container_options=names) as output,
    ):
        video = output.add_stream("libx264", 25, x264, width=96, height=64)
        audio = output.add_stream_from_template(source.streams.audio[0])
        for packet in source.demux():
            if packet.stream.type == "video":
                for frame in packet.decode():
                    frame.pict_type = av.video.frame.PictureType.NONE
                    output.mux(video.encode(frame))
            elif packet.size:
                packet.stream = audio
                output.mux(packet)
        output.mux(video.encode(None))
    for path in list(folder.glob("?-*")):
        path.with_name("va"[int(path.name[0])] + path.name[2:]).hardlink_to(path)
    return folder


class Cdn:
    """Serves a copy of the manifests, and of the segments in `package`, from `folder`.

    `faults` has for a file's name what happens to its next requests: a status, "reset", "cut" or
    "hang". With `wants_cookie`, `/enter/NAME` sets a cookie and redirects to a file that needs it.
    """

    def __init__(self, folder, package):
        for source in MANIFESTS, package:
            shutil.copytree(source, folder, dirs_exist_ok=True)
        self.folder, self.url = folder, ""
        self.faults, self.requests = {}, []
        self.wants_cookie = False
        self.date_s = self.age_s = None

    def publish(self, name, under):
        shutil.copy(MANIFESTS / name, self.folder / "new")
        (self.folder / "new").replace(self.folder / under)

    @contextlib.contextmanager
    def serving(self):
        with web_server(_handler(self)) as host:
            self.url = f"http://{host}"
            yield self


def _handler(cdn):
    class Handler(files_in(cdn.folder)):
        def date_time_string(self, timestamp=None):
            return super().date_time_string(timestamp or cdn.date_s)

        def end_headers(self):
            if cdn.age_s is not None:
                self.send_header("Age", str(cdn.age_s))
            super().end_headers()

        def send_head(self):
            cdn.requests.append(self.path)
            folder, _, name = self.path.partition("?")[0].partition(";")[0].rpartition("/")
            self.path = f"/{name}"
            fault = (cdn.faults.get(name) or [None]).pop(0)
            if folder == "/enter":
                self.send_response(302)
                self.send_header("Set-Cookie", "session=1; Path=/")
                self.send_header("Location", self.path)
                return self.end_headers()
            if cdn.wants_cookie and self.headers.get("Cookie") != "session=1":
                fault = 403
            if isinstance(fault, int):
                return self.send_error(fault)
            if fault == "hang":
                return time.sleep(6)
            if fault == "reset":
                abort = struct.pack("ii", 1, 0)
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, abort)
                return self.connection.close()
            if (file := super().send_head()) is None or fault != "cut":
                return file
            with file:
                whole = file.read()
            return io.BytesIO(whole[: len(whole) // 2])

    return Handler
