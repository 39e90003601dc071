"""A frozen picture behind an encoder is one freeze, and quiet video is none."""

from dataclasses import replace

import numpy as np
import pytest

from rrvqm import compare
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.media import Recording
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Picture
from rrvqm.session.source import SourceFaultDetector
from tests.support.batches import batch_of
from tests.support.signatures import VIDEO
from tests.support.video import pictures, read_frames, write_clip

WIDTH, HEIGHT = 320, 180
BATCH_FRAMES = 10


def h264(kbps, key_interval, more=""):
    limits = f"bitrate={kbps}:vbv-maxrate={kbps}:vbv-bufsize={kbps}:keyint={key_interval}{more}"
    return {"options": {"preset": "veryfast", "tune": "zerolatency", "x264-params": limits}}


ENCODERS = {
    "short groups": h264(120, 12),
    "a key frame each second": h264(120, 25),
    "long groups": h264(120, 100),
    "intra refresh": h264(120, 25, ":intra-refresh=1"),
    "mpeg-2": {"codec": "mpeg2video", "options": {"b": "300k", "g": "12", "bf": "2"}},
}
MPEG2_AT_700K = {
    "codec": "mpeg2video",
    "options": {"b": "700k", "maxrate": "700k", "bufsize": "700k", "g": "12", "bf": "2"},
}


def signatures_in(path):
    with Recording(str(path)) as recording:
        extractor, found = None, []
        for frame in recording.frames():
            extractor = extractor or SignatureExtractor(frame.picture.width, frame.picture.height)
            found.append(extractor.extract(frame.picture, replace(frame, seen_s=frame.time_s)))
    return np.concatenate(found)


def freezes(signatures, new_server_at=None):
    """The start and the end of each, when the frames come in an agent's batches."""
    detector, events = SourceFaultDetector("run", FeatureSpec(VIDEO)), []
    for seq, first in enumerate(range(0, len(signatures), BATCH_FRAMES), 1):
        if first == new_server_at:
            detector = SourceFaultDetector("run", FeatureSpec(VIDEO), detector.snapshot())
        end = min(first + BATCH_FRAMES, len(signatures))
        events += detector.feed(batch_of(signatures, first, end, seq=seq))
    return list({e.start: e.end for e in events if e.type == "freeze"}.items())


def frozen(clip):
    """It stands still from 2 s to 10 s."""
    return clip[:50] + clip[49:50] * 200 + clip[-25:]


@pytest.fixture
def coded(tmp_path):
    def coded(clip, encoder):
        return write_clip(tmp_path / "coded.ts", clip, crf=20, **encoder)

    return coded


@pytest.fixture(scope="module")
def clip():
    return pictures(100, WIDTH, HEIGHT, seed=2)


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_frozen_picture_that_an_encoder_makes_pulse_is_one_freeze(coded, clip, encoder):
    signatures = signatures_in(coded(frozen(clip), ENCODERS[encoder]))

    assert signatures["motion"][100:250].max() > 0.03
    for new_server_at in None, 80, 160:
        assert freezes(signatures, new_server_at) == [pytest.approx((2, 10), abs=0.3)]


def test_a_source_that_is_frozen_when_its_agent_starts_is_noticed(coded, clip):
    signatures = signatures_in(coded(frozen(clip), h264(120, 25)))[110:240]

    assert freezes(signatures) == [(pytest.approx(4.4, abs=0.3), None)]


def noisy(still, rng):
    return np.clip(still + rng.normal(0, 2, still.shape), 0, 255)


def panned(still, number):
    share = number / 40 % 1
    left, right = (np.roll(still, number // 40 + step, axis=1) for step in (0, 1))
    return (1 - share) * left + share * right


def talking(still, number):
    """A mouth of 8 by 3 pixels opens and shuts."""
    face = still.copy()
    face[92:95, 165:173] *= 0.7 + 0.3 * np.sin(0.7 * number + 3 * np.sin(0.2 * number))
    return face


@pytest.mark.parametrize("scene", ["a camera's noise", "a slow pan", "a small face"])
def test_quiet_video_is_no_freeze(coded, clip, scene):
    still, rng = clip[0].y.astype(float), np.random.default_rng(1)
    luma = {
        "a camera's noise": lambda _: noisy(still, rng),
        "a slow pan": lambda number: panned(still, number),
        "a small face": lambda number: talking(still, number),
    }[scene]
    quiet = [Picture(np.rint(luma(n)).astype(np.uint8), clip[0].cb, clip[0].cr) for n in range(200)]

    assert freezes(signatures_in(coded(quiet, h264(600, 25)))) == []


def test_a_freeze_in_a_quiet_scene_ends_when_the_cameras_noise_is_back(coded, clip):
    still, rng = clip[0].y.astype(float), np.random.default_rng(1)
    quiet = [replace(clip[0], y=np.rint(noisy(still, rng)).astype(np.uint8)) for _ in range(150)]
    signatures = signatures_in(coded(quiet[:50] + quiet[49:50] * 100 + quiet[50:], h264(1500, 25)))

    assert freezes(signatures) == [pytest.approx((2, 6), abs=0.3)]


@pytest.mark.parametrize("name", ["carpark.mp4", "cups.mp4", "flower.264", "highway.mp4"])
def test_real_footage_has_no_freeze(test_video, name):
    assert freezes(signatures_in(test_video / "sources" / name)) == []


@pytest.mark.parametrize("encoder", [h264(200, 25), MPEG2_AT_700K], ids=["h.264", "mpeg-2"])
def test_a_receivers_frozen_pan_that_pulses_is_one_freeze(test_video, tmp_path, coded, encoder):
    pan = [f.scale(640, 360) for f in read_frames(test_video / "calibration" / "flower_ref.mp4")]
    shown = pan[:50] + pan[49:50] * 130 + pan[180:]
    (event,) = compare(write_clip(tmp_path / "pan.mp4", pan), coded(shown, encoder)).events

    assert event.type == "freeze"
    assert (event.start, event.end) == pytest.approx((2, 7.2), abs=0.15)
