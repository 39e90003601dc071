"""Compiles or loads the kernels before video flows, so that none of them stalls it later."""

from fractions import Fraction
from typing import Literal

import numpy as np

from rrvqm.alignment.delay.path import find_path
from rrvqm.alignment.delay.search import middle_of_least
from rrvqm.alignment.levels import fit_levels
from rrvqm.alignment.matching import ResidualNoise, VideoPair
from rrvqm.extraction.held import HeldFrame
from rrvqm.extraction.probe import pick_points
from rrvqm.extraction.registration.answer import find_geometry
from rrvqm.extraction.resampling import deinterlaced, resample
from rrvqm.extraction.shift_search import find_probe
from rrvqm.extraction.signature import SignatureExtractor, SignatureTrack
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FeatureSpec, Profile
from rrvqm.parametric.motion import sampled_sad
from rrvqm.picture import Frame, Picture
from rrvqm.sound.history import SoundHistory
from rrvqm.sound.matching import Fit, contour, peaks
from rrvqm.stills.image import scale_down
from rrvqm.wire.messages import (
    CELLS_PER_BLOCK,
    GeometrySearch,
    PackedSound,
    Placement,
    Probe,
    Search,
)
from rrvqm.wire.packing import (
    CELLS,
    SIGNATURE,
    Points,
    pack_points,
    pack_signatures,
    unpack_signatures,
)

Role = Literal["source", "destination"]

_VIDEO = VideoFormat(320, 240, (25, 1))
_LIVE_PROFILES: tuple[Profile, ...] = ("full", "compact")


def warm_up_agent(
    role: Role | None = None, profile: Profile | None = None, scoring: bool = False
) -> None:
    """Prepares an agent of that role, or of both, for 8-bit video.

    `profile` is a source's, and None stands for both. A destination is always prepared for both,
    since it learns its profile from the server while video flows, and the source may change it.
    `scoring` adds what a destination needs to run a `ReceiverSession` itself.

    Deeper video compiles a few more kernels at its first frames, unless `warm_up_deep_video` has
    left them in the cache.
    """
    _warm_up_taps(role, depth=8)
    _warm_up_model(profile if role == "source" else None, extract=True)
    if scoring:
        warm_up_server()


def warm_up_deep_video(role: Role | None = None) -> None:
    """Adds what an agent needs for video of more than 8 bits."""
    _warm_up_taps(role, depth=10)


def warm_up_server() -> None:
    """Prepares for a `ReceiverSession` of either profile."""
    weights, source = np.ones(CELLS, np.float32), SignatureTrack(2)
    source.put(0, np.zeros(2, SIGNATURE))
    find_path(
        VideoPair(source.signatures, source, 25.0, weights), 0, ResidualNoise(1.0, 1.0), pinned=True
    )
    fit_levels(weights[None], weights[None], weights)
    unpack_signatures(pack_signatures(0, source.signatures, Placement()))
    middle_of_least(np.zeros(1))
    _warm_up_sound()
    _warm_up_model(None, extract=False)


def _warm_up_taps(role: Role | None, depth: int) -> None:
    sample = np.uint8 if depth == 8 else np.uint16
    luma, chroma = np.zeros((240, 320), sample), np.zeros((120, 160), sample)
    picture = Picture(luma, chroma, chroma, depth)
    SignatureExtractor(_VIDEO.width, _VIDEO.height).extract(
        picture, Frame(picture, 0.0, Fraction(25))
    )
    points = pick_points(picture, picture, _VIDEO, 0)
    scale_down(picture)
    if role != "destination":
        sampled_sad(picture, picture, 0)
    if role != "source":
        _warm_up_searches(picture, points)


def _warm_up_searches(picture: Picture, points: Points) -> None:
    """The kernels with which a destination finds and undoes a shift or a geometry."""
    find_probe(points, Search(Probe(0, b""), 0, 0), {0: picture}, _VIDEO, Placement())
    held, whole = HeldFrame(0, Frame(picture, 0.0, Fraction(25))), Registration.whole(320, 240)
    signatures = pack_signatures(0, np.zeros(1, SIGNATURE), Placement())
    search = GeometrySearch(0, signatures=signatures, probes=(Probe(0, pack_points(points)),))
    find_geometry(search, [held], _VIDEO, whole)
    deinterlaced(picture, 0, picture, picture)
    resample(picture, Registration(Geometry(0.5, 0.5, 240, 320), 320, 240), _VIDEO)


def _warm_up_model(profile: Profile | None, extract: bool) -> None:
    for each in (profile,) if profile else _LIVE_PROFILES:
        SliceCodec(FeatureSpec(_VIDEO, each)).warm_up(extract)


def _warm_up_sound() -> None:
    history = SoundHistory(1.0)
    history.add([PackedSound(0, 1)])
    shape = contour(history.envelope(np.arange(CELLS_PER_BLOCK)))
    peaks(Fit.of(shape, shape).correlation)
