"""Healthy delivery chains that change geometry, scan and cadence, with the right answer for each.

The chains and their undoing are FFmpeg's filters, so the answers owe nothing to calibration.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import av
import numpy as np

from rr_cli.demo.encoder import video_frame
from rrvqm.geometry import Correction, Geometry, Region, VideoFormat
from rrvqm.media.decoding.pixels import Pixels
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Picture
from tests.support.impairments import compressed, frames_of, levelled

FILM, NTSC = Fraction(24000, 1001), Fraction(30000, 1001)


def filtered(pictures, *filters):
    """The pictures after FFmpeg filters, each given as "name=arguments"."""
    graph = av.filter.Graph()
    graph.threads = 1
    first = video_frame(pictures[0])
    nodes = [
        graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=Fraction(1, 25)
        ),
        *(graph.add(*text.split("=", 1)) for text in filters),
        graph.add("buffersink"),
    ]
    graph.link_nodes(*nodes).configure()
    made = []
    for number, picture in enumerate([*pictures, None]):
        frame = picture and video_frame(picture)
        if frame:
            frame.pts = number
        graph.vpush(frame)
        try:
            while True:
                made.append(Pixels(graph.vpull()).picture)
        except (av.error.BlockingIOError, av.error.EOFError):
            pass
    return made


@dataclass(frozen=True)
class Framing:
    """The part `crop` of the source is scaled into the part `window` of a frame of `size`."""

    crop: Region
    window: Region
    size: tuple[int, int]

    @classmethod
    def resized(cls, source, size=None):
        size = size or source
        return cls(Region(0, 0, source[1], source[0]), Region(0, 0, size[1], size[0]), size)

    def geometry(self, width, height):
        crop, window = self.crop, self.window
        down, across = window.height / crop.height, window.width / crop.width
        top, left = window.top - crop.top * down, window.left - crop.left * across
        return Geometry(top, left, top + height * down, left + width * across)

    def apply(self, pictures, interlaced=False):
        return _moved(pictures, self.crop, self.window, self.size, interlaced)

    def undo(self, pictures, size, interlaced=False):
        return _moved(pictures, self.window, self.crop, size, interlaced)


def _moved(pictures, part, place, size, interlaced):
    return filtered(
        pictures,
        f"crop={part.width}:{part.height}:{part.left}:{part.top}",
        f"scale={place.width}:{place.height}:flags=bicubic+accurate_rnd:interl={interlaced:d}",
        f"pad={size[0]}:{size[1]}:{place.left}:{place.top}",
    )


def overlaid(picture, region, time_s, kind="ticker"):
    """A ticker scrolls, a logo is translucent, and subtitles change and pause every 2 s."""
    y, cb, cr = picture.y.copy(), picture.cb.copy(), picture.cr.copy()
    luma = y[region.top : region.bottom, region.left : region.right]
    line = int(time_s / 2) if kind == "subtitles" else 0
    cell = max(2, region.height // 10)
    dots = np.random.default_rng(line).random((10, 997)) < 0.4
    dots[:2] = dots[-2:] = dots[:, ::6] = False
    columns = np.arange(region.width) + (round(time_s * 90) if kind == "ticker" else 0)
    text = dots[np.arange(region.height) * 10 // region.height][:, columns // cell % 997]
    if kind == "logo":
        luma[:] = luma // 2 + np.where(text, 118, 80).astype(np.uint8)
    elif kind == "ticker" or time_s % 2 < 1.6:
        luma[:] = np.where(text, 235, 30)
        half = np.s_[region.top // 2 : region.bottom // 2, region.left // 2 : region.right // 2]
        cb[half], cr[half] = (180, 118) if kind == "ticker" else (128, 128)
    return Picture(y, cb, cr)


@dataclass(frozen=True)
class Scan:
    """The formats at the two ends. Footage is taken to have a picture for each source field."""

    source_fps: Fraction | int = 25
    fps: Fraction | int = 25
    source_interlaced: bool = False
    interlaced: bool = False
    film: bool = False
    """The interlaced source is telecined film, and the receiver shows the film's frames."""
    sped_up: bool = False
    """The receiver shows each frame once, at its own rate."""
    bottom_first: bool = False

    def __str__(self):
        ends = (self.source_fps, self.source_interlaced), (self.fps, self.interlaced)
        text = " to ".join(f"{float(fps):.4g}{'i' if fields else 'p'}" for fps, fields in ends)
        return text + " sped up" * self.sped_up

    @property
    def footage_fps(self):
        if self.film:
            return self.fps
        return self.source_fps * (2 if self.source_interlaced else 1)


@dataclass(frozen=True)
class Chain:
    """A source made from `footage`, and what a receiver shows from `skipped` source frames on."""

    footage: list
    framing: Framing
    scan: Scan = Scan()
    skipped: int = 8
    gain: float = 1.0
    offset: float = 0.0
    overlay: tuple[Region, str] | None = None
    """A rectangle of the receiver's frame, and its kind."""
    crf: int = 26

    @property
    def size(self):
        return self.footage[0].width, self.footage[0].height

    @property
    def geometry(self):
        return self.framing.geometry(*self.size)

    @cached_property
    def source(self):
        scan = self.scan
        if not scan.source_interlaced:
            return self.footage
        fields = self.footage
        if scan.film:
            fields = [fields[(2 * n + 1) // 5] for n in range((len(fields) * 5 - 1) // 2)]
        return self._woven(fields)

    @cached_property
    def uncoded(self):
        """What the receiver's encoder is given."""
        scan, shown = self.scan, self.source[self.skipped :]
        order = "bff" if scan.bottom_first else "tff"
        if scan.film:
            shown = self.footage[self.skipped * 4 // 5 :]
        elif scan.source_interlaced and not scan.interlaced:
            rate = "send_frame" if scan.fps == scan.source_fps else "send_field"
            shown = filtered(shown, f"bwdif=mode={rate}:parity={order}")
        stays_interlaced = scan.source_interlaced and scan.interlaced
        shown = self.framing.apply(shown, stays_interlaced)
        if not scan.source_interlaced:
            shown = [shown[n] for n in self._cadence]
            shown = self._woven(shown) if scan.interlaced else shown
        if (self.gain, self.offset) != (1, 0):
            shown = [levelled(picture, self.gain, self.offset) for picture in shown]
        if self.overlay:
            region, kind = self.overlay
            shown = [overlaid(p, region, n / scan.fps, kind) for n, p in enumerate(shown)]
        return shown

    @cached_property
    def received(self):
        return self.encode(self.uncoded)

    def encode(self, pictures, crf=None):
        scan = self.scan
        order = "bff" if scan.bottom_first else "tff"
        options = {"x264-params": f"{order}=1"} if scan.interlaced else {}
        return compressed(pictures, scan.fps, crf=crf or self.crf, gop_size=50, options=options)

    def source_frames(self):
        return frames_of(self.source, self.scan.source_fps, interlaced=self.scan.source_interlaced)

    def received_frames(self, delay_s=0.7, pictures=None):
        scan = self.scan
        return frames_of(
            pictures or self.received,
            scan.fps,
            interlaced=scan.interlaced,
            top_field_first=not scan.bottom_first,
            start_s=float(self.skipped / scan.source_fps) + delay_s,
        )

    @property
    def ignored(self):
        """The overlay's rectangle in the source's pixels, if there is one."""
        if self.overlay is None:
            return ()
        (width, height), at, region = self.size, self.geometry, self.overlay[0]
        rows = (np.array([region.top, region.bottom]) - at.top) * height / at.height
        columns = (np.array([region.left, region.right]) - at.left) * width / at.width
        top, bottom = np.add(rows, (-1, 2)).astype(int).clip(0, height).tolist()
        left, right = np.add(columns, (-1, 2)).astype(int).clip(0, width).tolist()
        return (Region(top, left, bottom, right),) if top < bottom and left < right else ()

    def true_vqm(self, source_frames, valid=None):
        """The General Model over those source frames, with exactly the chain undone."""
        scan, crop = self.scan, self.framing.crop
        rate = Fraction(scan.source_fps).as_integer_ratio()
        codec = SliceCodec(
            FeatureSpec(VideoFormat(*self.size, rate, scan.source_interlaced), "exact")
        )
        inside = Region(crop.top + 2, crop.left + 6, crop.bottom - 2, crop.right - 6)
        restored, length = [None] * self.skipped + self._restored, codec.slice_frames
        values = []
        for start in range(source_frames[0], min(source_frames[1], len(restored)), length):
            if start + length > len(restored) or start <= self.skipped:
                continue
            index, undo = start // length, Correction(0, 0, self.gain, self.offset)
            features = (
                codec.decode(
                    index, codec.extract(index, clip[start:][:length], clip[start - 1], by)
                )
                for clip, by in ((self.source, Correction()), (restored, undo))
            )
            values.append(codec.compare(*features, valid or inside, self.ignored))
        return pool(values).vqm

    @cached_property
    def _cadence(self):
        """For each of the receiver's frames, or fields, the picture that it shows."""
        scan = self.scan
        rate = Fraction(scan.fps) * (2 if scan.interlaced else 1)
        step = 1 if scan.sped_up else scan.source_fps / rate
        count = int((len(self.source) - self.skipped - Fraction(1, 2)) / step)
        return [int((n + Fraction(1, 2)) * step) for n in range(count)]

    @cached_property
    def _restored(self):
        """The received video as the source's frames, from `skipped` on."""
        scan, shown = self.scan, self.received
        if scan.source_interlaced:
            shown = self.framing.undo(shown, self.size, scan.interlaced)
            if scan.film:
                shown = [shown[(2 * n + 1) // 5] for n in range((len(shown) * 5 - 1) // 2)]
            return shown if scan.fps == scan.source_fps else self._woven(shown)
        # A source's frame that is never shown has the one before it in its place.
        cadence, frames = np.array(self._cadence), np.arange(self._cadence[-1])
        starts = np.searchsorted(cadence, frames)
        starts = (starts - (cadence[starts] > frames)).clip(0).tolist()
        if not scan.interlaced:
            return self.framing.undo([shown[n] for n in starts], self.size)
        if scan.source_fps > scan.fps:
            order = "bff" if scan.bottom_first else "tff"
            return self.framing.undo(filtered(shown, f"bwdif=send_field:{order}"), self.size)
        first = int(scan.bottom_first)
        pairs = (n for n in starts if n + 1 < 2 * len(shown))
        frames = [shown[(n + 1) // 2].woven(shown[n // 2], (n + first) % 2) for n in pairs]
        return self.framing.undo(frames, self.size)

    def _woven(self, fields):
        first = int(self.scan.bottom_first)
        return [b.woven(a, first) for a, b in zip(fields[::2], fields[1::2], strict=False)]


SCANS = (
    Scan(25, 25),
    Scan(NTSC, NTSC),
    Scan(25, 50),
    Scan(25, 60),
    Scan(24, 60),
    Scan(24, 50),
    Scan(FILM, 2 * NTSC),
    Scan(30, 50),
    Scan(30, 2 * NTSC),
    Scan(FILM, 25, sped_up=True),
    Scan(25, 25, source_interlaced=True, interlaced=True),
    Scan(25, 50, source_interlaced=True),
    Scan(NTSC, 2 * NTSC, source_interlaced=True, bottom_first=True),
    Scan(25, 25, source_interlaced=True),
    Scan(50, 25, interlaced=True),
    Scan(FILM, NTSC, interlaced=True),
    Scan(NTSC, FILM, source_interlaced=True, film=True),
)


def random_chain(footage_for, rng, scan=None):
    """`footage_for` is given a rate, and returns the pictures."""
    scan = scan or SCANS[rng.integers(len(SCANS))]
    footage = footage_for(scan.footage_fps)
    framing = random_framing(footage[0].width, footage[0].height, rng)
    levels = (1.0, 0.0) if rng.random() < 0.5 else (rng.uniform(0.85, 1.05), rng.uniform(-4, 14))
    overlay = _random_overlay(framing.window, rng) if rng.random() < 0.3 else None
    skipped = 5 * int(rng.integers(1, 4)) if scan.film else int(rng.integers(1, 16))
    return Chain(footage, framing, scan, skipped, *levels, overlay, int(rng.integers(20, 35)))


def random_framing(width, height, rng):
    """Scales from 0.7 to 1.4 beyond a resize, and offsets of up to a fifth, each on its own."""
    resize = rng.choice([1, 1, 1, 0.75, 1.25])
    size = _multiple(width * resize), _multiple(height * rng.choice([resize, resize, 1, 4 / 3]))
    if rng.random() < 0.12:
        return Framing.resized((width, height), size)
    ranges = []
    for length, frame in zip((width, height), size, strict=True):
        kind = rng.choice(["same", "slight", "any", "any"])
        scale = {"same": 1, "slight": rng.uniform(0.95, 1.06), "any": 0.7 * 2 ** rng.random()}[kind]
        reach = rng.choice([0, 0.03, 0.2])
        start = frame * ((1 - scale) / 2 + rng.uniform(-reach, reach))
        pitch = scale * frame / length
        crop = [_multiple(min(max((edge - start) / pitch, 0), length)) for edge in (0, frame)]
        ranges.append((crop, [min(max(_multiple(start + e * pitch), 0), frame) for e in crop]))
    (columns, across), (rows, down) = ranges
    crop = Region(rows[0], columns[0], rows[1], columns[1])
    return Framing(crop, Region(down[0], across[0], down[1], across[1]), size)


def _random_overlay(window, rng):
    kind = str(rng.choice(["ticker", "logo", "subtitles"]))
    top, left, bottom, right = {
        "ticker": (rng.uniform(0.86, 0.92), 0, 1, 1),
        "logo": (0.06, left := rng.choice([0.05, 0.78]), 0.18, left + 0.16),
        "subtitles": (0.78, 0.2, 0.9, 0.8),
    }[kind]
    rows = [window.top + _multiple(share * window.height) for share in (top, bottom)]
    columns = [window.left + _multiple(share * window.width) for share in (left, right)]
    return Region(rows[0], columns[0], rows[1], columns[1]) & window, kind


def _multiple(length):
    """Interlaced 4:2:0 can be cropped and padded only by four lines at a time."""
    return 4 * round(length / 4)
