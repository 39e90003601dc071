"""A live H.264 encoder whose output is transport stream datagrams, with an audio track."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import OutputContainer
from av.video.codeccontext import VideoCodecContext
from av.video.plane import VideoPlane
from numpy.typing import NDArray

from rr_cli.demo.scene import SAMPLE_RATE_HZ, Samples, sample_at
from rrvqm.picture import Picture

DATAGRAM_BYTES = 7 * 188
"""Seven transport stream packets, which is the most that fits an Ethernet frame."""

_CLOCK = Fraction(1, 90_000)
_LEAD_SAMPLES = SAMPLE_RATE_HZ // 10
"""A muxer holds a picture back until it has sound of a later time. So the sound is coded this far
ahead, which is more than an audio encoder's frame and its delay together."""


class MuxerOutput:
    """The file that a muxer writes to. `take` empties it."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._pieces.append(data)
        return len(data)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


@dataclass(frozen=True, slots=True)
class AudioFormat:
    """The codec and the channel layout have FFmpeg's names."""

    codec: str
    layout: str = "stereo"
    bitrate_bps: int = 0


def samples_due(number: int, fps: Fraction) -> tuple[int, int]:
    """The first sample and the end of the sound that a muxer needs along with frame `number`."""
    first = sample_at(number, fps) + _LEAD_SAMPLES if number else 0
    return first, sample_at(number + 1, fps) + _LEAD_SAMPLES


class AudioTrack:
    """Encodes sound into a muxer. The first sample has the time of frame 0."""

    def __init__(self, muxer: OutputContainer, audio: AudioFormat) -> None:
        stream = muxer.add_stream(audio.codec, SAMPLE_RATE_HZ, layout=audio.layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = audio.bitrate_bps
        self._muxer, self._stream = muxer, stream
        self._written = 0

    def write(self, samples: Samples) -> None:
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="s16", layout="stereo")
        frame.sample_rate, frame.time_base = SAMPLE_RATE_HZ, Fraction(1, SAMPLE_RATE_HZ)
        frame.pts = self._written
        self._written += len(samples)
        for packet in self._stream.encode(frame):
            # An encoder's first packet begins before 0, and the muxer would shift the video for it.
            if packet.pts is not None and packet.pts >= 0:
                self._muxer.mux(packet)


def studio_420(picture: Picture) -> Picture:
    """The picture as the encoder takes it: 8-bit 4:2:0 on the studio scale, with even sides."""
    rows, columns = picture.height // 2 * 2, picture.width // 2 * 2
    down, across = picture.chroma_step
    planes = [picture.y[:rows, :columns]]
    for plane in (picture.cb, picture.cr):
        if (down, across) != (2, 2):
            plane = plane.repeat(down, axis=0).repeat(across, axis=1)[::2, ::2]
        planes.append(plane[: rows // 2, : columns // 2])
    if picture.depth > 8 or picture.full_range:
        levels = (picture.luma_levels, picture.chroma_levels, picture.chroma_levels)
        planes = [
            np.clip(plane * np.float32(a) + np.float32(b + 0.5), 0, 255).astype(np.uint8)
            for plane, (a, b) in zip(planes, levels, strict=True)
        ]
    return Picture(planes[0], planes[1], planes[2])


def video_frame(picture: Picture) -> av.VideoFrame:
    """Copies an 8-bit 4:2:0 picture into a frame of FFmpeg's."""
    frame = av.VideoFrame(picture.width, picture.height, "yuv420p")
    for plane, samples in zip(frame.planes, (picture.y, picture.cb, picture.cr), strict=True):
        _samples(plane)[:] = samples
    return frame


def _samples(plane: VideoPlane) -> NDArray[np.uint8]:
    rows = np.frombuffer(memoryview(plane), np.uint8).reshape(-1, plane.line_size)
    return rows[: plane.height, : plane.width]


class Encoder:
    """x264 with no delay, so each picture comes out at once. Every `gop`th is a key frame."""

    def __init__(
        self, fps: Fraction, gop: int | None = None, audio: AudioFormat | None = None
    ) -> None:
        self._fps, self._gop = fps, gop or round(fps)
        self._output = MuxerOutput()
        options = {"flush_packets": "1", "omit_video_pes_length": "0"}
        self._muxer = av.open(self._output, "w", format="mpegts", container_options=options)
        self._stream = self._muxer.add_mux_stream("h264", rate=fps, time_base=_CLOCK)
        self._audio = AudioTrack(self._muxer, audio) if audio else None
        self._codec: VideoCodecContext | None = None
        self._setting: tuple[int, int, int] | None = None
        self._packets: list[av.Packet[Any]] = []
        self._decoder: VideoCodecContext | None = None

    def add_sound(self, samples: Samples) -> None:
        """Takes the `samples_due` with the next frame. An encoder without `audio` drops them."""
        if self._audio is not None:
            self._audio.write(samples)

    def encode(self, picture: Picture, number: int, bitrate_bps: int) -> list[bytes]:
        """Returns frame `number` as datagrams. A new size or bit rate starts with a key frame."""
        setting = (picture.width, picture.height, bitrate_bps)
        if self._codec is None or setting != self._setting:
            self._codec, self._setting = self._x264(*setting), setting
        frame = video_frame(picture)
        frame.pts, frame.time_base = number, 1 / self._fps
        packets = self._codec.encode(frame)
        self._packets = [av.Packet(bytes(packet)) for packet in packets]
        for packet in packets:
            packet.stream = self._stream
            self._muxer.mux(packet)
        data = self._output.take()
        return [data[at : at + DATAGRAM_BYTES] for at in range(0, len(data), DATAGRAM_BYTES)]

    def decoded(self) -> Picture:
        """The last frame as a decoder shows it. A caller that uses this must, for every frame."""
        if self._decoder is None:
            self._decoder = av.CodecContext.create("h264", "r")
            self._decoder.thread_count = 1
        (frame,) = (frame for packet in self._packets for frame in self._decoder.decode(packet))
        y, cb, cr = map(_samples, frame.planes)
        return Picture(y, cb, cr)

    def close(self) -> None:
        self._muxer.close()

    def _x264(self, width: int, height: int, bitrate_bps: int) -> VideoCodecContext:
        codec = av.CodecContext.create("libx264", "w")
        codec.width, codec.height, codec.pix_fmt = width, height, "yuv420p"
        codec.framerate, codec.time_base = self._fps, 1 / self._fps
        codec.bit_rate, codec.gop_size, codec.thread_count = bitrate_bps, self._gop, 1
        codec.options = {
            "preset": "superfast",
            "tune": "zerolatency",
            "maxrate": str(bitrate_bps),
            "bufsize": str(bitrate_bps),
            "sc_threshold": "0",
        }
        return codec
