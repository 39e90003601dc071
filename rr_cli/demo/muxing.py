"""What the demo's streams share: the file that a muxer writes to, and an audio track."""

from dataclasses import dataclass
from fractions import Fraction

import av
from av.container import OutputContainer

from rr_cli.demo.soundtrack import SAMPLE_RATE_HZ, Samples, sample_at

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
