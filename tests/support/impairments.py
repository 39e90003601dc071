"""Impairments that a delivery chain causes, applied to pictures."""

import hashlib
import os
import tempfile
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from rr_cli.demo.encoder import video_frame
from rrvqm.media import Recording
from rrvqm.media.decoding.pixels import Resizer
from rrvqm.picture import Frame, Picture
from tests.support.video import read_frames, write_clip


def frames_of(pictures, fps=25, *, interlaced=False, top_field_first=True, start_s=0.0):
    """Makes Frames, the first seen at `start_s`. A `None` leaves a gap in the timestamps."""
    fps = Fraction(fps)
    return [
        Frame(
            p,
            float(n / fps),
            fps,
            interlaced,
            start_s + float(n / fps),
            scale=partial(scaled, p, interlaced=interlaced),
            top_field_first=top_field_first,
        )
        for n, p in enumerate(pictures)
        if p is not None
    ]


def scaled(picture, width, height, interlaced=False):
    if interlaced:
        return Resizer(interlaced).resize(picture, width, height)
    planes = video_frame(picture).reformat(width, height, interpolation="BICUBIC").planes
    y, cb, cr = (
        np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width]
        for plane in planes
    )
    return Picture(y, cb, cr)


def shifted(picture, right, down):
    """Moves the picture and fills the uncovered edge with black. Chroma moves by whole samples."""

    def move(plane, right, down, black):
        reach = max(abs(right), abs(down))
        padded = np.pad(plane, reach, constant_values=black)
        return padded[reach - down :, reach - right :][: plane.shape[0], : plane.shape[1]].copy()

    rows, columns = picture.chroma_step
    cb, cr = (move(c, right // columns, down // rows, 128) for c in (picture.cb, picture.cr))
    return Picture(move(picture.y, right, down, 16), cb, cr)


def levelled(picture, gain, offset):
    table = np.rint(gain * np.arange(256) + offset).clip(0, 255).astype(np.uint8)
    return Picture(table[picture.y], picture.cb, picture.cr)


def black(like):
    return Picture(np.full_like(like.y, 16), np.full_like(like.cb, 128), np.full_like(like.cr, 128))


def compressed(pictures, fps=25, *, crf=26, **settings):
    """Encodes the pictures and decodes them again. The settings are those of `write_clip`.

    With RRVQM_ENCODE_CACHE set to a folder, encodes are kept there for the next run.
    """
    pictures = list(pictures)
    digest = hashlib.sha256(repr((fps, crf, settings, len(pictures))).encode())
    for picture in pictures:
        digest.update(picture.y[::8].tobytes())
    with tempfile.TemporaryDirectory() as scratch:
        path = (
            Path(os.environ.get("RRVQM_ENCODE_CACHE", scratch)) / f"{digest.hexdigest()[:24]}.mp4"
        )
        if not path.exists():
            write_clip(path, pictures, fps, crf=crf, **settings)
        return [frame.picture for frame in read_frames(path)]


def reframed(pictures):
    """Delays top-field-first frames by one field, so that each top field becomes a bottom one."""
    late = []
    for before, now in zip([pictures[0], *pictures], pictures, strict=False):
        planes = []
        for older, plane in zip(
            (before.y, before.cb, before.cr), (now.y, now.cb, now.cr), strict=True
        ):
            moved = plane.copy()
            moved[1::2], moved[2::2] = plane[:-1:2], older[1:-1:2]
            planes.append(moved)
        late.append(Picture(*planes))
    return late


def with_packet_loss(coded, share, frames, seed=0):
    """Decodes a stream that has lost a `share` of the datagrams of the given `frames`.

    `coded` is from `encode_live`. Each Frame comes with the count of corrupt packets so far.
    """
    rng = np.random.default_rng(seed)
    kept = (
        datagram
        for number, datagrams in enumerate(coded)
        for datagram in datagrams
        if number not in frames or rng.random() >= share
    )
    with tempfile.NamedTemporaryFile(suffix=".ts") as stream:
        stream.write(b"".join(kept))
        stream.flush()
        with Recording(stream.name) as recording:
            return [(frame, recording.stats().corrupt_packets) for frame in recording.frames()]


def blur(picture):
    luma = picture.y.astype(np.float32)
    for axis in (0, 1, 0, 1):
        luma = sum(np.roll(luma, shift, axis) for shift in range(-4, 5)) / 9
    return Picture(luma.astype(np.uint8), picture.cb, picture.cr)
