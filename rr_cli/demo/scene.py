"""The generated programme: a landscape filmed from a moving vehicle, and plucked notes.

The landscape's layers pass at different speeds, so that no shift of one frame equals another frame.
The notes' rhythm and strength are irregular, so that the loudness fits itself at one offset only.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rrvqm.picture import Picture

Field = NDArray[np.float32]
Colour = tuple[float, float, float]

_BALLOONS = 5
_GRAIN_MARGIN_PIXELS = 64
"""The grain is this much larger than the picture, so that each frame can use another part."""
_FINEST_CELL_PIXELS = 1.5
_FAINTEST_WEIGHT = 0.02
"""A texture stops at the first octave that is too fine or too faint to see."""


@dataclass(frozen=True, slots=True)
class _Layer:
    """A strip of scenery that repeats sideways. `top` is even."""

    top: int
    planes: tuple[NDArray[np.uint8], ...]
    solid: NDArray[np.bool_]
    speed: float
    """In pixels per second."""


class Scene:
    """8-bit 4:2:0 pictures of any size. A picture depends only on the seed and its number."""

    def __init__(
        self, width: int = 640, height: int = 360, fps: Fraction | int = 25, seed: int = 0
    ) -> None:
        self.width, self.height, self.fps = width, height, Fraction(fps)
        self._seed = seed
        self._rng = rng = np.random.default_rng(seed)
        self._rows, self._columns = height + height % 2, width + width % 2
        self._layers = [self._sky(), self._hills(), self._town(), self._hedge()]
        self._phases = rng.uniform(0, 2 * math.pi, 2)
        self._balloons = rng.random((_BALLOONS, 6))
        grain_shape = (self._rows + _GRAIN_MARGIN_PIXELS, self._columns + _GRAIN_MARGIN_PIXELS)
        self._grain = rng.integers(0, 3, grain_shape, dtype=np.uint8)

    def picture(self, number: int) -> Picture:
        time_s = float(number / self.fps)
        y = np.empty((self._rows, self._columns), np.uint8)
        cb, cr = np.empty((2, self._rows // 2, self._columns // 2), np.uint8)
        # The vehicle speeds up and slows down, but never stops.
        travel_s = time_s + 0.9 * math.sin(0.31 * time_s + self._phases[0])
        travel_s += 0.2 * math.sin(1.13 * time_s + self._phases[1])
        for layer in self._layers:
            _draw_layer(layer, layer.speed * travel_s, y, cb, cr)
        for balloon in self._balloons:
            _draw_balloon(balloon, time_s, y, cb, cr)
        frame_rng = np.random.default_rng([self._seed, number])
        row, column = frame_rng.integers(0, _GRAIN_MARGIN_PIXELS, 2)
        y += self._grain[row : row + self._rows, column : column + self._columns]
        return Picture(y[: self.height, : self.width], cb, cr)

    def _sky(self) -> _Layer:
        shape = self._strip(1.0, 1.7)
        cloud = np.clip(self._texture(shape, 0.5, 0.62) + 0.2, 0, 1.6)
        planes = [150 + 42 * cloud, 158 - 18 * cloud, 110 + 11 * cloud]
        return self._layer(planes, np.ones(shape, bool), 0.03)

    def _hills(self) -> _Layer:
        shape = self._strip(0.72, 2.3)
        ridge = 0.2 + 0.09 * self._texture((1, shape[1]), 0.6, 0.5)
        planes = self._surface(shape, (112, 116, 120), 24, 0.15)
        return self._layer(planes, _below(shape, ridge), 0.09)

    def _town(self) -> _Layer:
        shape = rows, columns = self._strip(0.58, 2.9)
        planes = self._surface(shape, (105, 122, 131), 16, 0.05)
        solid = _below(shape, np.full((1, columns), 0.6, np.float32))
        left = 0
        while left < columns:
            width = max(4, int(self._rows * self._rng.uniform(0.08, 0.22)))
            roof, street = int(rows * self._rng.uniform(0, 0.42)), int(rows * 0.62)
            house = np.s_[roof:street, left : left + width]
            solid[house] = True
            self._paint_house([plane[house] for plane in planes])
            left += width + int(width * self._rng.uniform(0, 0.7))
        return self._layer(planes, solid, 0.2)

    def _paint_house(self, planes: list[Field]) -> None:
        for plane, low, high in zip(planes, (-35, -22, -14), (80, 14, 36), strict=True):
            plane += self._rng.uniform(low, high)
        pitch = max(4, int(self._rows * self._rng.uniform(0.025, 0.05)))
        rows, columns = np.ogrid[: planes[0].shape[0], : planes[0].shape[1]]
        windows = (rows % pitch > 0.45 * pitch) & (columns % pitch > 0.5 * pitch)
        planes[0][windows] *= 0.55

    def _hedge(self) -> _Layer:
        shape = self._strip(0.3, 3.7)
        ridge = 0.42 + 0.17 * self._texture((1, shape[1]), 0.25, 0.68)
        planes = self._surface(shape, (82, 106, 116), 27, 0.05)
        return self._layer(planes, _below(shape, ridge), 0.37)

    def _strip(self, heights: float, widths: float) -> tuple[int, int]:
        return 2 * math.ceil(self._rows * heights / 2), 2 * math.ceil(self._columns * widths / 2)

    def _surface(
        self, shape: tuple[int, int], colour: Colour, contrast: float, size: float
    ) -> list[Field]:
        shade = colour[0] + contrast * self._texture(shape, size, 0.85)
        tints = [mean + 4 * self._texture(shape, 2 * size, 0.5) for mean in colour[1:]]
        return [shade, *tints]

    def _texture(self, shape: tuple[int, int], size: float, roughness: float) -> Field:
        """Fractal noise of unit variance, from features of `size` picture heights to pixels."""
        field = np.zeros(shape, np.float32)
        cell, weight = max(size * self._rows, 2.0), 1.0
        while cell >= _FINEST_CELL_PIXELS and weight > _FAINTEST_WEIGHT:
            knots = (math.ceil(shape[0] / cell) + 1, math.ceil(shape[1] / cell) + 1)
            coarse = self._rng.standard_normal(knots, np.float32)
            field += weight * _stretch(_stretch(coarse.T, shape[1]).T, shape[0])
            cell, weight = cell / 2, weight * roughness
        field -= field.mean()
        field /= field.std() + 1e-6
        return field

    def _layer(self, planes: list[Field], solid: NDArray[np.bool_], speed: float) -> _Layer:
        # The strip's start is repeated at its end, so that every view of it is one slice.
        margin = ((0, 0), (0, self._columns + 2))
        y, cb, cr = (np.pad(np.clip(p, 24, 228).astype(np.uint8), margin, "wrap") for p in planes)
        small = (cb[::2, ::2].copy(), cr[::2, ::2].copy())
        top = self._rows - solid.shape[0]
        return _Layer(top, (y, *small), np.pad(solid, margin, "wrap"), speed * self._rows)


def _stretch(knots: Field, length: int) -> Field:
    """Interpolates smoothly to `length` rows. The last row joins the first, so it can repeat."""
    place = np.arange(length, dtype=np.float32) * np.float32(len(knots) / length)
    before = place.astype(np.intp)
    share = (place % 1)[:, None]
    share = share * share * (3 - 2 * share)
    stretched: Field = knots[before] * (1 - share) + knots[(before + 1) % len(knots)] * share
    return stretched


def _below(shape: tuple[int, int], ridge: Field) -> NDArray[np.bool_]:
    return np.arange(shape[0])[:, None] >= ridge * shape[0]


def _draw_layer(layer: _Layer, position: float, *canvas: NDArray[np.uint8]) -> None:
    width = canvas[0].shape[1]
    period = layer.solid.shape[1] - width - 2
    left, eighths = divmod(round(position * 8) % (8 * period), 8)
    solid = layer.solid[:, left : left + width]
    luma = layer.planes[0][:, left : left + width + 1].astype(np.uint16)
    blend = (luma[:, :-1] * (8 - eighths) + luma[:, 1:] * eighths) >> 3
    np.copyto(canvas[0][layer.top :], blend.astype(np.uint8), where=solid)
    for plane, strip in zip(canvas[1:], layer.planes[1:], strict=True):
        view = strip[:, left // 2 : (left + width) // 2]
        np.copyto(plane[layer.top // 2 :], view, where=solid[::2, ::2])


def _draw_balloon(traits: NDArray[np.float64], time_s: float, *canvas: NDArray[np.uint8]) -> None:
    """A striped, shaded ball that drifts and spins. `traits` are six numbers from 0 to 1."""
    height, width = canvas[0].shape
    radius = min(height, width) * (0.04 + 0.04 * traits[0])
    row = height * (0.42 + 0.28 * math.sin((0.4 + 0.5 * traits[1]) * time_s + 7 * traits[2]))
    column = width * (0.5 + 0.4 * math.sin((0.2 + 0.4 * traits[3]) * time_s + 7 * traits[4]))
    top, left = int(row - radius) // 2 * 2, int(column - radius) // 2 * 2
    box = np.s_[top : int(row + radius) + 1, left : int(column + radius) + 1]
    rows, columns = np.ogrid[box]
    down, across = (rows - row) / radius, (columns - column) / radius
    inside = down**2 + across**2 < 1
    stripes = np.sin(9 * across / np.sqrt(np.maximum(1.2 - down**2, 0.1)) + 4 * time_s)
    canvas[0][box][inside] = (135 + 45 * stripes - 22 * (down + across))[inside]
    hue, small = 2 * math.pi * traits[5], inside[::2, ::2]
    for plane, value in zip(canvas[1:], (math.cos(hue), math.sin(hue)), strict=True):
        plane[top // 2 :, left // 2 :][: small.shape[0], : small.shape[1]][small] = 128 + 48 * value


Samples = NDArray[np.int16]
"""Stereo PCM at `SAMPLE_RATE_HZ`, with the shape (count, 2)."""

SAMPLE_RATE_HZ = 48_000

_LOWEST_HZ = 220.0
_SEMITONES = (0, 3, 5, 7, 10, 12, 15, 17, 19, 22)
_NOTES_PER_S = (3, 7)
"""The fewest and the most notes that begin in one second."""
_ATTACK_S, _DECAY_S = 0.004, 0.13
"""Time constants. A note has faded to nothing within the second that it is given."""
_AMPLITUDES = (1500.0, 7000.0)
"""Those of the softest and the loudest note, which leave room for several at once."""
_KEPT_SECONDS = 4
"""Enough for the source, for the encoders that are ahead of it, and for sound that is late."""


class Soundtrack:
    """Notes of a pentatonic scale, without end. A sample depends only on seed and number."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        self._notes = [_plucked(_LOWEST_HZ * 2 ** (step / 12)) for step in _SEMITONES]
        self._second = lru_cache(_KEPT_SECONDS)(self._mix_second)

    def samples(self, first: int, end: int) -> Samples:
        """From sample `first` up to `end`. There is silence before sample 0."""
        seconds = range(first // SAMPLE_RATE_HZ, end // SAMPLE_RATE_HZ + 1)
        parts = [
            self._second(each)[max(first - each * SAMPLE_RATE_HZ, 0) : end - each * SAMPLE_RATE_HZ]
            for each in seconds
        ]
        return np.concatenate(parts)

    def _mix_second(self, second: int) -> Samples:
        """The notes that begin in that second, and what is left of those of the one before."""
        mix = np.zeros((2, 3 * SAMPLE_RATE_HZ), np.float32)
        for begun in range(max(second - 1, 0), second + 1):
            rng = np.random.default_rng([self._seed, begun])
            count = rng.integers(*_NOTES_PER_S, endpoint=True)
            # Each note has its own part of the second, so that no pause is long.
            for place in (np.arange(count) + rng.random(count)) / count:
                start = int((begun - second + 1 + place) * SAMPLE_RATE_HZ)
                note = self._notes[rng.integers(len(self._notes))]
                pan = rng.uniform(0.3, 0.7)
                gains = rng.uniform(*_AMPLITUDES) * np.sqrt([[1 - pan], [pan]])
                mix[:, start : start + len(note)] += gains.astype(np.float32) * note
        return mix[:, SAMPLE_RATE_HZ : 2 * SAMPLE_RATE_HZ].T.astype(np.int16, order="C")


def sample_at(number: int, fps: Fraction) -> int:
    """The number of the sample with which frame `number` begins."""
    return round(number * SAMPLE_RATE_HZ / fps)


def _plucked(frequency_hz: float) -> NDArray[np.float32]:
    """A second of one note. Its overtones fade faster than it does."""
    time_s = np.arange(SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    harmonics = np.arange(1, 4)[:, None]
    waves = np.sin(2 * np.pi * frequency_hz * harmonics * time_s) / harmonics
    note = (waves * np.exp(-harmonics * time_s / _DECAY_S)).sum(axis=0)
    shaped: NDArray[np.float32] = (note * (1 - np.exp(-time_s / _ATTACK_S))).astype(np.float32)
    return shaped
