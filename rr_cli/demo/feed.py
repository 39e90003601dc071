"""The demo's head-end, which plays footage in real time.

The source agent gets raw frames through a pipe. The receivers get H.264 over UDP, from a chain of
an encoder and two transcoders that each take its output.
"""

import math
import random
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import IO

import av
import numpy as np

from rr_cli.demo.encoder import (
    AudioFormat,
    AudioTrack,
    Encoder,
    MuxerOutput,
    samples_due,
    studio_420,
    video_frame,
)
from rr_cli.demo.scene import SAMPLE_RATE_HZ, Scene, Soundtrack
from rr_cli.demo.schedule import CLEAN, Phase
from rrvqm.media import Recording
from rrvqm.picture import Picture

LOOPBACK = "127.0.0.1"
RECEIVERS = {
    "encoder": ("--label", "site=head-end"),
    "letterboxed": ("--upstream", "encoder", "--label", "region=south"),
    "troubled": ("--upstream", "encoder", "--label", "region=north"),
}
"""Each measuring point after the source, with its agent's flags."""

_MAX_PIXELS_PER_S = 640 * 360 * 30
"""Three encoders, four agents and the server share what may be two cores."""
_BITS_PER_PIXEL = 0.25
"""The normal bit rate, which is generous so that a healthy receiver scores well."""
_LOWEST_BPS = 8000
"""x264 counts in kb/s, so the starved rate of a tiny video must not round down to nothing."""
_BLACK = 16, 128, 128
_STEREO, _DOWNMIX = AudioFormat("mp2", "stereo", 192_000), AudioFormat("ac3", "mono", 96_000)
"""These codecs take about a twentieth of the CPU time that AAC does."""
_NUT_OPTIONS = {"syncpoints": "none", "strict": "experimental", "flush_packets": "1"}
"""Both ends of a NUT stream remember every sync point, so an endless one must have none."""
_MAX_CATCH_UP_S = 1.0
"""A feed that is later than this gives the time up, rather than send a burst of frames."""


@dataclass(frozen=True, slots=True)
class Footage:
    """An endless programme: the generated scene, or the user's file in a loop."""

    width: int
    height: int
    fps: Fraction
    pictures: Iterator[Picture]
    """8-bit 4:2:0, without end."""


def generated() -> Footage:
    scene = Scene()
    return Footage(scene.width, scene.height, scene.fps, map(scene.picture, count()))


def looped(recording: Recording) -> Footage:
    """Repeats a recording, scaled down if it is large. Raises InputError if it has no frame."""
    first = next(recording.frames(again=True))
    width, height = first.picture.width, first.picture.height
    factor = min(1.0, math.sqrt(_MAX_PIXELS_PER_S / (width * height * first.fps)))
    width, height = (max(2, round(side * factor) // 2 * 2) for side in (width, height))

    def pictures() -> Iterator[Picture]:
        while True:
            for frame in recording.frames(again=True):
                yield studio_420(frame.scale(width, height) if frame.scale else frame.picture)

    return Footage(width, height, first.fps, pictures())


class Chain:
    """Its streams have an audio track only if it is given a `soundtrack`."""

    def __init__(self, footage: Footage, soundtrack: Soundtrack | None = None) -> None:
        self._fps, self._soundtrack = footage.fps, soundtrack
        self._encoders = [
            Encoder(footage.fps, audio=audio if soundtrack else None)
            for audio in (_STEREO, _DOWNMIX, _STEREO)
        ]
        self._bitrate_bps = round(_BITS_PER_PIXEL * footage.width * footage.height * footage.fps)
        self._random = random.Random(0)
        self._shown: Picture | None = None

    def transmit(self, picture: Picture, number: int, phase: Phase) -> list[list[bytes]]:
        """Takes a frame, and returns the datagrams that reach each of the `RECEIVERS`."""
        main, boxing, troubled = self._encoders
        if self._soundtrack is not None:
            self._add_sound(self._soundtrack, number, phase)
        full_bps = max(_LOWEST_BPS, self._bitrate_bps)
        output = main.encode(
            picture, number, max(_LOWEST_BPS, round(full_bps * phase.bitrate_share))
        )
        coded = main.decoded()
        if self._shown is None or not phase.frozen:
            self._shown = coded
        lossy = troubled.encode(self._shown, number, full_bps)
        return [
            output,
            boxing.encode(_letterboxed(coded), number, full_bps),
            [datagram for datagram in lossy if self._random.random() >= phase.loss],
        ]

    def close(self) -> None:
        for encoder in self._encoders:
            encoder.close()

    def _add_sound(self, soundtrack: Soundtrack, number: int, phase: Phase) -> None:
        main, boxing, troubled = self._encoders
        first, end = samples_due(number, self._fps)
        samples = soundtrack.samples(first, end)
        main.add_sound(samples)
        boxing.add_sound(samples)
        delay = round(phase.sound_delay_s * SAMPLE_RATE_HZ)
        delayed = soundtrack.samples(first - delay, end - delay)
        troubled.add_sound(np.zeros_like(delayed) if phase.muted else delayed)


def _letterboxed(picture: Picture) -> Picture:
    """With bars that make the frame a third taller, as 16:9 is shown on a 4:3 screen."""
    bar = picture.height // 12
    planes = (picture.y, picture.cb, picture.cr)
    y, cb, cr = (
        np.pad(plane, ((rows, rows), (0, 0)), constant_values=level)
        for plane, rows, level in zip(planes, (2 * bar, bar, bar), _BLACK, strict=True)
    )
    return Picture(y, cb, cr)


class Y4mPacker:
    """Pictures alone."""

    def __init__(self, footage: Footage) -> None:
        size, fps = f"W{footage.width} H{footage.height}", footage.fps
        self._header = f"YUV4MPEG2 {size} F{fps.numerator}:{fps.denominator} Ip C420mpeg2\n"

    def pack(self, picture: Picture, number: int) -> bytes:
        header = b"" if number else self._header.encode()
        planes = (plane.tobytes() for plane in (picture.y, picture.cb, picture.cr))
        return b"".join([header, b"FRAME\n", *planes])

    def close(self) -> None:
        pass


class NutPacker:
    """Pictures and PCM. Unlike Matroska's muxer, NUT's gives out each picture at once."""

    def __init__(self, footage: Footage, soundtrack: Soundtrack) -> None:
        self._fps, self._soundtrack = footage.fps, soundtrack
        self._output = MuxerOutput()
        self._muxer = av.open(self._output, "w", format="nut", container_options=_NUT_OPTIONS)
        self._video = video = self._muxer.add_stream("rawvideo", footage.fps)
        video.width, video.height, video.pix_fmt = footage.width, footage.height, "yuv420p"
        self._audio = AudioTrack(self._muxer, AudioFormat("pcm_s16le"))

    def pack(self, picture: Picture, number: int) -> bytes:
        self._audio.write(self._soundtrack.samples(*samples_due(number, self._fps)))
        frame = video_frame(picture)
        frame.pts, frame.time_base = number, 1 / self._fps
        self._muxer.mux(self._video.encode(frame))
        return self._output.take()

    def close(self) -> None:
        self._muxer.close()


def free_udp_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind((LOOPBACK, 0))
        return [probe.getsockname()[1] for probe in probes]


class Feed(threading.Thread):
    """Plays the footage in real time, until `stop` is called or the source agent has gone.

    Another thread may set `phase` at any time.
    """

    def __init__(
        self,
        footage: Footage,
        source: IO[bytes],
        ports: Sequence[int],
        soundtrack: Soundtrack | None = None,
    ) -> None:
        """`ports` are those of the chain's receivers, in their order."""
        super().__init__(name="rrvqm-feed", daemon=True)
        self.phase = CLEAN
        self.times_behind = 0
        """How often the feed has fallen too far behind to catch up."""
        self.failure: Exception | None = None
        self._footage, self._source = footage, source
        self._ports, self._soundtrack = ports, soundtrack
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        footage, sound = self._footage, self._soundtrack
        try:
            with (
                socket.socket(type=socket.SOCK_DGRAM) as sender,
                closing(NutPacker(footage, sound) if sound else Y4mPacker(footage)) as packer,
                closing(Chain(footage, sound)) as chain,
            ):
                self._send(sender, packer, chain)
        except BrokenPipeError:
            pass  # The source agent has ended, and its own output says why.
        except Exception as error:
            self.failure = error

    def _send(self, sender: socket.socket, packer: NutPacker | Y4mPacker, chain: Chain) -> None:
        footage, fps = self._footage, self._footage.fps
        due_s = time.monotonic()
        for number, picture in enumerate(footage.pictures):
            if self._stopping.wait(due_s - time.monotonic()):
                return
            self._source.write(packer.pack(picture, number))
            self._source.flush()
            sent = chain.transmit(picture, number, self.phase)
            for datagrams, port in zip(sent, self._ports, strict=True):
                for datagram in datagrams:
                    sender.sendto(datagram, (LOOPBACK, port))
            due_s += 1 / fps
            # The pipe blocks until the source agent has started; that time is not made up.
            if time.monotonic() - due_s > _MAX_CATCH_UP_S or number == 0:
                self.times_behind += number > 0
                due_s = time.monotonic() + 1 / fps
