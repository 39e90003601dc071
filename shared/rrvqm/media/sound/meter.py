"""Decoding audio packets, and reducing the samples to their power and their loudness."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.filter import Graph

from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.sound.track import SoundPacket, SoundTrack
from rrvqm.picture import STEPS_PER_S, SoundPiece

_RATE_HZ = 48_000
"""All sound is resampled to the rate for which BS.1770 gives its filter."""
_STEP_SAMPLES = _RATE_HZ // STEPS_PER_S
_BAND_HZ = 100, 3500
"""The power is that of this band, which every codec and sample rate keeps. Its edges are gentle,
so that a hum or a high tone is still not taken for silence."""
_MOMENTARY_SAMPLES = round(0.4 * _RATE_HZ)
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1"}
_HALF_POWER = math.sqrt(0.5)
_STEREO_MIXES = {
    1: [[1.0], [1.0]],
    2: [[1.0, 0.0], [0.0, 1.0]],
    6: [[1, 0, _HALF_POWER, 0, _HALF_POWER, 0], [0, 1, _HALF_POWER, 0, 0, _HALF_POWER]],
}
"""The left and the right of each layout, by the downmix of ITU-R BS.775."""
_SIDE_WEIGHT = 0.05
"""The mix is the sum of left and right, which a downmix leaves as it is. It also gets this share
of the power of their difference, so that channels in opposite phase are not taken for silence."""
_MAX_SAMPLE = 1e3
"""Floating-point samples beyond this are damage, and would ring in the filters for seconds."""
_MAX_JITTER_S = 0.04
"""A timestamp that is further from the count of samples than this means a gap or a jump."""
_DRIFT_GAIN = 0.05
"""The share of each timestamp's error that is followed. It is small, to ignore jitter."""
_MAX_UNDECODED_PACKETS = 20
"""After this many packets in a row that give no sound, the user is warned."""
_DOLBY_OPTIONS = {"drc_scale": "0", "target_level": "-31"}
"""Dynamic range control is the listener's choice, and no change by the path. But every decoder
applies `dialnorm`. In the standard line mode it turns the sound down to a dialogue level of -31 dB,
so the label that encoders give by default, -31, changes nothing."""
_DECODER_OPTIONS = {"ac3": _DOLBY_OPTIONS, "eac3": _DOLBY_OPTIONS, "s302m": {"non_pcm_mode": "3"}}
"""SMPTE 302M may carry Dolby E in place of samples, which is refused, and not played as noise."""


class SoundMeter:
    """Takes the packets of any tracks in turn. Damage only leaves holes between the pieces."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._track: SoundTrack | None = None
        self._run: _Run | None = None
        self._next_s: float | None = None
        """The timestamp that the next frame has, if it has none of its own."""
        self._unparsed = b""
        self._undecoded = 0
        self._is_supported: bool | None = None
        """Whether FFmpeg implements the track's profile. None until a packet shows it."""
        self.undecodable = ""
        """The name of the track's codec, if its sound is there but cannot be measured."""

    def feed(self, packet: SoundPacket) -> list[SoundPiece]:
        pieces = [] if packet.track is self._track else self._begin(packet.track)
        carried, own = self._split(packet)
        pieces += self._decode(carried)
        self._next_s = self._next_s if packet.stamp_s is None else packet.stamp_s
        pieces += self._decode(own)
        self._undecoded += 1
        self.undecodable = ""
        is_failing = self._undecoded > _MAX_UNDECODED_PACKETS and self._run is None
        if pieces:
            self._undecoded = 0
            self._diagnostics.clear_warning("audio")
        elif packet.track.codec is None or (is_failing and self._is_supported is False):
            self._name_undecodable(packet.track)
        elif is_failing:
            self._diagnostics.warn(
                "audio", "its audio is too damaged to play, and counts as silent"
            )
        return pieces

    def finish(self) -> list[SoundPiece]:
        """Returns the sound that the filters still hold."""
        run, self._run = self._run, None
        with suppress(av.FFmpegError):
            return run.push(None) if run else []
        return []

    def _begin(self, track: SoundTrack) -> list[SoundPiece]:
        self._track, self._is_supported, self._undecoded = track, None, 0
        if track.codec is not None and not track.codec.is_open:
            track.codec.thread_count = 1
            track.codec.options = dict(_DECODER_OPTIONS.get(track.codec.name, {}))
        return self.finish()

    def _name_undecodable(self, track: SoundTrack) -> None:
        name = self.undecodable = track.codec.codec.canonical_name if track.codec else track.name
        self._diagnostics.audio = _with_listing(f"{name} (not decoded)", track)
        self._diagnostics.warn(
            "audio", f"its audio ({name}) cannot be decoded, and is not measured"
        )

    def _split(self, packet: SoundPacket) -> "tuple[list[av.Packet[Any]], list[av.Packet[Any]]]":
        """The coded frames that a packet completes: one that began before it, and its own.

        Its timestamp is that of the first of its own. Some parsers hold back even a whole frame
        until the next one begins.
        """
        if packet.track.parser is None:
            return [], [packet.packet]
        data = bytes(packet.packet)
        try:
            coded = packet.track.parser.parse(data)
        except (av.FFmpegError, ValueError):
            return [], []
        first = bytes(coded[0]) if coded else b""
        carried = int(bool(first) and (first == self._unparsed or first not in data))
        self._unparsed = data[sum(one.size for one in coded[carried:]) :]
        return coded[:carried], coded[carried:]

    def _decode(self, coded: "list[av.Packet[Any]]") -> list[SoundPiece]:
        pieces: list[SoundPiece] = []
        codec = self._track and self._track.codec
        for packet in coded:
            try:
                frames = codec.decode(packet) if codec else []
            except (av.FFmpegError, ValueError) as error:
                # Damage can look like a feature that FFmpeg lacks, but not in every packet.
                is_lacking = isinstance(error, av.error.PatchWelcomeError)
                self._is_supported = self._is_supported or not is_lacking
                continue
            for frame in frames:
                self._is_supported = True
                if self._next_s is not None and frame.sample_rate > 0:
                    stamp_s, self._next_s = self._next_s, self._next_s + frame.samples / frame.rate
                    try:
                        pieces += self._measure(frame, stamp_s)
                    except (av.FFmpegError, ValueError):
                        self._run = None
        return pieces

    def _measure(self, frame: av.AudioFrame, stamp_s: float) -> list[SoundPiece]:
        pieces: list[SoundPiece] = []
        if self._run is None or not self._run.continues_with(frame, stamp_s):
            pieces = self.finish()
            self._run = _Run(frame, stamp_s)
            self._diagnostics.audio = self._describe(frame)
        self._run.follow(stamp_s)
        return pieces + self._run.push(frame)

    def _describe(self, frame: av.AudioFrame) -> str:
        """Such as "aac stereo 48 kHz, eng on PID 257"."""
        assert self._track is not None and self._track.codec is not None
        channels = frame.layout.nb_channels
        layout = _LAYOUTS.get(channels, f"{channels} channels")
        name = self._track.codec.codec.canonical_name
        if self._track.parser is not None and name == "mp3":
            name = "MPEG audio"  # The one decoder reads all three layers.
        return _with_listing(f"{name} {layout} {frame.sample_rate / 1000:g} kHz", self._track)


def _with_listing(text: str, track: SoundTrack) -> str:
    return ", ".join(filter(None, (text, str(track.listing))))


class _Run:
    """The filters for an unbroken run of samples in one format."""

    def __init__(self, first: av.AudioFrame, stamp_s: float) -> None:
        self._format, self._start_s = _format_of(first), stamp_s
        self._samples_in = self._samples_out = 0
        self._graph, channels = _build_graph(first)
        left, right = np.array(_STEREO_MIXES[channels], np.float32)
        self._mixes = np.array([left + right, math.sqrt(_SIDE_WEIGHT) * (left - right)]) / 2

    def continues_with(self, frame: av.AudioFrame, stamp_s: float) -> bool:
        return _format_of(frame) == self._format and abs(self._error_s(stamp_s)) <= _MAX_JITTER_S

    def follow(self, stamp_s: float) -> None:
        self._start_s += _DRIFT_GAIN * self._error_s(stamp_s)

    def push(self, frame: av.AudioFrame | None) -> list[SoundPiece]:
        """None ends the run. Raises ValueError for samples that are out of all range."""
        if frame is not None:
            frame.pts, frame.time_base = self._samples_in, Fraction(1, frame.sample_rate)
            self._samples_in += frame.samples
        self._graph.push(frame)
        pieces = []
        with suppress(av.error.BlockingIOError, av.error.EOFError):
            while isinstance(filtered := self._graph.pull(), av.AudioFrame):
                pieces.append(self._reduce(filtered))
        return [piece for piece in pieces if len(piece.power)]

    def _error_s(self, stamp_s: float) -> float:
        return stamp_s - self._start_s - self._samples_in / self._format[0]

    def _reduce(self, frame: av.AudioFrame) -> SoundPiece:
        samples = frame.to_ndarray()
        if not np.abs(samples).max(initial=0) <= _MAX_SAMPLE:
            raise ValueError("the samples are out of range")
        steps = frame.samples // _STEP_SAMPLES
        # A matrix product would start the threads of BLAS.
        mixes = np.einsum("mc,cs->ms", self._mixes, samples)
        rows = np.vstack([mixes, samples])[:, : steps * _STEP_SAMPLES]
        rows = rows.reshape(len(rows), steps, _STEP_SAMPLES)
        power = np.einsum("csk,csk->sc", rows, rows) / np.float32(_STEP_SAMPLES)
        power[:, 1] += power[:, 0]
        start_s = self._start_s + self._samples_out / _RATE_HZ
        self._samples_out += frame.samples
        loudness = float(frame.metadata.get("lavfi.r128.M", "nan"))
        is_whole = self._samples_out >= _MOMENTARY_SAMPLES
        return SoundPiece(start_s, power[:, 1:], loudness if is_whole else math.nan)


def _format_of(frame: av.AudioFrame) -> tuple[int, str, str]:
    return frame.sample_rate, frame.format.name, frame.layout.name


def _build_graph(frame: av.AudioFrame) -> tuple[Graph, int]:
    """The filters for frames of this format, and the number of channels that they give."""
    rate, sample_format, layout = _format_of(frame)
    channels = frame.layout.nb_channels
    steps = []
    if channels not in _LAYOUTS:
        # Channels without names, as SDI has them, begin with the programme's stereo pair.
        is_unnamed = layout.endswith("channels")
        steps += [("pan", "stereo|c0=c0|c1=c1")] * is_unnamed
        channels = 2 if is_unnamed else 6
    steps += [
        ("aformat", f"sample_rates={_RATE_HZ}:channel_layouts={_LAYOUTS[channels]}"),
        ("ebur128", "metadata=1:framelog=quiet"),
        ("highpass", f"f={_BAND_HZ[0]}"),
        ("lowpass", f"f={_BAND_HZ[1]}"),
        ("aformat", "sample_fmts=fltp"),
    ]
    graph = Graph()
    graph.threads = 1
    source = graph.add(
        "abuffer",
        f"sample_rate={rate}:time_base=1/{rate}:sample_fmt={sample_format}:channel_layout={layout}",
    )
    filters = [graph.add(name, arguments) for name, arguments in steps]
    graph.link_nodes(source, *filters, graph.add("abuffersink")).configure()
    return graph, channels
