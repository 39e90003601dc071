"""Seeded programme that is hard on alignment: cuts, fades, black, slates, credits and animation."""

from itertools import count, islice
from pathlib import Path

import numpy as np

from rr_cli.demo.encoder import studio_420
from rr_cli.demo.scene import Scene
from rrvqm.media import Recording
from rrvqm.picture import Picture
from tests.support.impairments import black

SIZE = WIDTH, HEIGHT = 384, 216
_FOOTAGE = "highway.mp4", "flower.264", "cups.mp4", "carpark.mp4"
_MAX_CLIP_FRAMES = 500
_SHOTS = {
    "action": (0.45, 1.0, 7.0),
    "twos": (0.13, 3.0, 7.0),
    "slides": (0.1, 4.0, 9.0),
    "credits": (0.1, 4.0, 8.0),
    "slate": (0.1, 2.0, 7.0),
    "dark": (0.12, 0.2, 3.0),
}
"""For each kind of shot, its share of the shots, and its least and greatest length in seconds."""


def load_footage(folder):
    """The clips under RRVQM_TEST_VIDEO at `SIZE`, or none if there is no such folder."""
    clips = []
    for name in _FOOTAGE if folder else ():
        with Recording(str(Path(folder) / "sources" / name)) as recording:
            frames = islice(recording.frames(), _MAX_CLIP_FRAMES)
            clips.append([studio_420(frame.scale(*SIZE)) for frame in frames])
    return clips


class MixedProgramme:
    """Makes shots at `fps`. Action comes from `clips`, or from generated scenes without them."""

    def __init__(self, fps, rng, clips=()):
        self.pictures = []
        self.shots = []
        """The start of each in seconds, its kind, and how it follows the one before."""
        self._fps, self._rng, self._clips = float(fps), rng, clips

    def fill(self, until_s):
        """Adds random shots, and ends the last at that time."""
        end = round(until_s * self._fps)
        while len(self.pictures) < end:
            kind = self._rng.choice(list(_SHOTS), p=[shot[0] for shot in _SHOTS.values()])
            join = self._rng.choice(["cut", "dissolve", "fade"], p=[0.7, 0.15, 0.15])
            self.add(str(kind), self.shot(kind, self._rng.uniform(*_SHOTS[kind][1:])), str(join))
        del self.pictures[end:]
        return self

    def shot(self, kind, length_s):
        """The pictures of one shot. Real footage may run out sooner."""
        return list(islice(getattr(self, f"_{kind}")(), round(length_s * self._fps)))

    def add(self, kind, shot, join="cut"):
        made = self.pictures
        length = min(round(self._rng.uniform(0.3, 1.2) * self._fps), len(shot), len(made))
        self.shots.append((round(len(made) / self._fps, 2), kind, join))
        for n in range(length if join != "cut" else 0):
            share, old = (n + 1) / (length + 1), made[n - length]
            made[n - length] = _mixed(old, shot[n] if join == "dissolve" else black(old), share)
            shot[n] = _mixed(black(old), shot[n], share)
        made += shot[length:] if join == "dissolve" else shot
        return self

    def _action(self):
        rng = self._rng
        if not self._clips or rng.random() < 0.2:
            # A scene that is made for a higher rate moves more slowly.
            rate = round(self._fps * rng.choice([1, 1, 3, 8]))
            return map(Scene(*SIZE, rate, int(rng.integers(1 << 30))).picture, count())
        clip = self._clips[rng.integers(len(self._clips))]
        clip = clip[:: rng.choice([1, -1])][rng.integers(len(clip) // 2) :]
        return map(_mirrored, clip) if rng.random() < 0.5 else iter(clip)

    def _twos(self):
        """Twelve or so drawings a second, at any rate."""
        held = 2 * max(round(self._fps / 25), 1)
        return (p for p in islice(self._action(), 0, None, held) for _ in range(held))

    def _slides(self):
        while True:
            slide = self._card(225, 30) if self._rng.random() < 0.6 else next(self._action())
            yield from [slide] * round(self._rng.uniform(1, 4) * self._fps)

    def _slate(self):
        slate = self._card(int(self._rng.integers(16, 110)), 230)
        if self._rng.random() < 0.5:
            return (slate for _ in count())
        # One that came from a camera or from tape has noise, which an encoder removes.
        noise = self._rng.integers(0, 4, (2 * HEIGHT, WIDTH), np.uint8)
        return (_grey(slate.y + noise[self._rng.integers(HEIGHT) :][:HEIGHT]) for _ in count())

    def _dark(self):
        dark = _grey(np.full((HEIGHT, WIDTH), 16, np.uint8))
        return (dark for _ in count())

    def _credits(self):
        roll = np.vstack([self._card(16, 235).y for _ in range(4)])
        rows_per_frame = self._rng.uniform(20, 55) / self._fps
        return (_grey(roll[round(n * rows_per_frame) :][:HEIGHT]) for n in count())

    def _card(self, paper, ink):
        """Centred lines of marks that are the size of letters."""
        y = np.full((HEIGHT, WIDTH), paper, np.uint8)
        for top in range(12, HEIGHT - 12, 24):
            dots = self._rng.random((5, 2 * int(self._rng.integers(15, 70)))) < 0.55
            dots[:, ::4] = False
            line = dots.repeat(2, axis=0).repeat(2, axis=1)
            left = (WIDTH - line.shape[1]) // 2
            y[top : top + 10, left : left + line.shape[1]][line] = ink
        return _grey(y)


def _grey(y):
    neutral = np.full((HEIGHT // 2, WIDTH // 2), 128, np.uint8)
    return Picture(y, neutral, neutral)


def _mirrored(picture):
    return Picture(*(plane[:, ::-1].copy() for plane in (picture.y, picture.cb, picture.cr)))


def _mixed(old, new, share):
    weight = np.uint16(round(256 * share))
    planes = (old.y, new.y), (old.cb, new.cb), (old.cr, new.cr)
    return Picture(
        *(((a * (256 - weight) + b * weight + 128) >> 8).astype(np.uint8) for a, b in planes)
    )
