"""The demo's chain: an encoder, and two transcoders that each take its output to a receiver."""

import random

import numpy as np

from rr_cli.demo.encoder import Encoder
from rr_cli.demo.footage import Footage
from rr_cli.demo.muxing import AudioFormat, samples_due
from rr_cli.demo.schedule import Phase
from rr_cli.demo.soundtrack import SAMPLE_RATE_HZ, Soundtrack
from rrvqm.picture import Picture

RECEIVERS = {
    "encoder": ("--label", "site=head-end"),
    "letterboxed": ("--upstream", "encoder", "--label", "region=south"),
    "troubled": ("--upstream", "encoder", "--label", "region=north"),
}
"""Each measuring point after the source, with its agent's flags."""

_BITS_PER_PIXEL = 0.25
"""The normal bit rate, which is generous so that a healthy receiver scores well."""
_LOWEST_BPS = 8000
"""x264 counts in kb/s, so the starved rate of a tiny video must not round down to nothing."""
_BLACK = 16, 128, 128
_STEREO, _DOWNMIX = AudioFormat("mp2", "stereo", 192_000), AudioFormat("ac3", "mono", 96_000)
"""These codecs take about a twentieth of the CPU time that AAC does."""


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
