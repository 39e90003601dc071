"""Every pixel format gives the samples that were stored."""

from fractions import Fraction

import av
import numpy as np
import pytest

from rr_cli.demo.encoder import video_frame
from rrvqm.media import Recording
from rrvqm.media.decoding.pixels import Resizer
from rrvqm.picture import Picture
from tests.rrvqm.media.checks import assert_same_pictures, planes, same_picture
from tests.support.video import pictures, read_frames, write_clip


def noise(width, height, step, depth):
    rng = np.random.default_rng(depth)
    kind = np.uint8 if depth == 8 else np.uint16
    chroma = (-(-height // step[0]), -(-width // step[1]))
    # v210 reserves the lowest and highest codes.
    samples = [rng.integers(4, 2**depth - 4, s, kind) for s in ((height, width), chroma, chroma)]
    return Picture(*samples, depth)


def planar(picture):
    return b"".join(plane.tobytes() for plane in planes(picture))


def semi_planar(picture, shift=0):
    pairs = np.stack([picture.cb, picture.cr], axis=-1)
    return (picture.y << shift).tobytes() + (pairs << shift).tobytes()


def uyvy_samples(picture):
    return np.stack([picture.cb, picture.y[:, ::2], picture.cr, picture.y[:, 1::2]], axis=-1)


def v210(picture):
    triples = uyvy_samples(picture).astype("<u4").reshape(-1, 3)
    return (triples[:, 0] | triples[:, 1] << 10 | triples[:, 2] << 20).tobytes()


def big_endian(picture):
    return b"".join(plane.astype(">u2").tobytes() for plane in planes(picture))


def headerless(tmp_path, data, size, pixel_format):
    path = tmp_path / "a.yuv"
    path.write_bytes(data * 3)
    frames = read_frames(path, size=size, pixel_format=pixel_format, fps=Fraction(25))
    assert len(frames) == 3
    return frames[-1]


def studio(picture):
    luma, chroma = picture.luma_levels, picture.chroma_levels
    levels = (luma, chroma, chroma)
    return [plane * a + b for plane, (a, b) in zip(planes(picture), levels, strict=True)]


def warnings(path):
    with Recording(str(path)) as recording:
        list(recording.frames())
        return recording.stats().warnings


@pytest.mark.parametrize(
    ("name", "step", "depth", "pack", "size"),
    [
        ("yuv420p", (2, 2), 8, planar, (96, 32)),
        ("yuv420p", (2, 2), 8, planar, (45, 33)),
        ("yuv422p", (1, 2), 8, planar, (45, 33)),
        ("yuv444p", (1, 1), 8, planar, (45, 33)),
        ("yuv411p", (1, 4), 8, planar, (96, 32)),
        ("yuv420p10le", (2, 2), 10, planar, (45, 33)),
        ("yuv422p10le", (1, 2), 10, planar, (96, 32)),
        ("yuv444p12le", (1, 1), 12, planar, (96, 32)),
        ("yuv420p16le", (2, 2), 16, planar, (96, 32)),
        ("yuv422p10be", (1, 2), 10, big_endian, (96, 32)),
        ("nv12", (2, 2), 8, semi_planar, (96, 32)),
        ("nv12", (2, 2), 8, semi_planar, (45, 33)),
        ("nv16", (1, 2), 8, semi_planar, (96, 32)),
        ("p010le", (2, 2), 10, lambda p: semi_planar(p, 6), (96, 32)),
        ("uyvy422", (1, 2), 8, lambda p: uyvy_samples(p).tobytes(), (90, 33)),
        ("yuyv422", (1, 2), 8, lambda p: uyvy_samples(p)[..., [1, 0, 3, 2]].tobytes(), (96, 32)),
        ("v210", (1, 2), 10, v210, (96, 32)),
    ],
)
def test_samples_are_exact(tmp_path, name, step, depth, pack, size):
    stored = noise(*size, step, depth)
    frame = headerless(tmp_path, pack(stored), size, name)
    assert same_picture(frame.picture, stored)
    assert (frame.picture.depth, frame.picture.full_range) == (depth, False)
    assert frame.picture.chroma_step == step
    assert (frame.scale(64, 48).y.shape, frame.scale(64, 48).depth) == ((48, 64), depth)


@pytest.mark.parametrize(("name", "depth"), [("gray", 8), ("gray10le", 10)])
def test_grey_has_neutral_chroma(tmp_path, name, depth):
    stored = noise(45, 33, (1, 1), depth)
    frame = headerless(tmp_path, stored.y.tobytes(), (45, 33), name)
    assert np.array_equal(frame.picture.y, stored.y)
    assert not frame.picture.full_range
    assert all((plane == 128).all() for plane in studio(frame.scale(64, 48))[1:])


@pytest.mark.parametrize(("name", "order"), [("rgb24", [0, 1, 2]), ("bgra", [2, 1, 0, 0])])
def test_rgb_is_converted_by_bt601(tmp_path, name, order):
    rgb = np.random.default_rng(0).integers(0, 256, (32, 48, 3), np.uint8)
    frame = headerless(tmp_path, rgb[..., order].tobytes(), (48, 32), name)
    luma = rgb @ [0.299, 0.587, 0.114]
    expected = [
        16 + luma * 219 / 255,
        128 + (rgb[..., 2] - luma) / 1.772 * 224 / 255,
        128 + (rgb[..., 0] - luma) / 1.402 * 224 / 255,
    ]
    for found, wanted in zip(studio(frame.picture), expected, strict=True):
        assert np.abs(found - wanted).max() < 0.6


@pytest.mark.parametrize(("tag", "full"), [(0, False), (1, False), (2, True)])
@pytest.mark.parametrize(("suffix", "codec"), [("mp4", None), ("y4m", None), ("mkv", "ffv1")])
def test_range_is_only_reported(tmp_path, clip, suffix, codec, tag, full):
    frames = read_frames(write_clip(tmp_path / f"a.{suffix}", clip, codec=codec, color_range=tag))
    assert_same_pictures(frames, clip)
    scaled = frames[0].scale(192, 128)
    assert frames[0].picture.full_range == scaled.full_range == full
    assert scaled.y.mean() == pytest.approx(clip[0].y.mean(), abs=0.2)
    assert scaled.y.std() == pytest.approx(clip[0].y.std(), rel=0.03)


@pytest.mark.parametrize("matrix", [1, 2, 6, 9])
def test_a_colour_tag_converts_nothing(tmp_path, clip, matrix):
    frames = read_frames(write_clip(tmp_path / "a.mp4", clip, colorspace=matrix))
    assert_same_pictures(frames, clip)
    assert frames[0].scale(192, 128).cr.mean() == pytest.approx(clip[0].cr.mean(), abs=0.2)


@pytest.mark.parametrize(("transfer", "name"), [(16, "PQ"), (18, "HLG")])
def test_hdr_earns_a_warning(tmp_path, clip, transfer, name):
    path = write_clip(tmp_path / "a.mkv", clip, pixel_format="yuv420p10le", color_trc=transfer)
    assert warnings(path) == (f"the video is HDR ({name}), which the model was not made for",)
    assert studio(read_frames(path)[0].picture)[0] == pytest.approx(clip[0].y, abs=1)


@pytest.mark.parametrize(("suffix", "codec"), [("y4m", None), ("mkv", "ffv1")])
def test_odd_sizes(tmp_path, suffix, codec):
    clip = pictures(6, 75, 51)
    assert_same_pictures(read_frames(write_clip(tmp_path / f"a.{suffix}", clip, codec=codec)), clip)


def test_planes_are_read_only_views_of_padded_rows(tmp_path):
    clip = pictures(6, 90, 50)
    frames = read_frames(write_clip(tmp_path / "a.mp4", clip))
    assert_same_pictures(frames, clip)
    luma = frames[0].picture.y
    assert luma.strides[0] > 90
    assert not luma.flags.owndata
    assert not luma.flags.writeable


@pytest.mark.parametrize(("degrees", "mirrored"), [(90, 0), (180, 0), (270, 0), (0, 1), (90, 1)])
def test_a_rotation_tag_is_applied(tmp_path, clip, degrees, mirrored):
    path = tmp_path / "a.mp4"
    with av.open(str(path), "w") as output:
        stream = output.add_stream("libx264", 25, {"crf": "0"}, width=96, height=64)
        stream.set_display_rotation(degrees, hflip=bool(mirrored))
        output.mux(stream.encode(video_frame(clip[0])) + stream.encode(None))
    (frame,) = read_frames(path)
    turned = [np.rot90(plane, degrees // 90) for plane in planes(clip[0])]
    assert same_picture(frame.picture, Picture(*(p[:, :: -1 if mirrored else 1] for p in turned)))
    assert frame.scale(40, 30).y.shape == (30, 40)
    assert "rotation tag" in warnings(path)[0]


def test_the_scan_is_read_and_can_be_overridden(tmp_path, clip):
    options = {"x264-params": "tff=1"}
    path = write_clip(tmp_path / "a.ts", clip, crf=20, options=options)
    assert all(frame.interlaced and frame.fps == 25 for frame in read_frames(path))
    assert not any(frame.interlaced for frame in read_frames(path, interlaced=False))


def test_fields_are_scaled_apart(tmp_path):
    luma = np.tile(np.array([[50], [200]], np.uint8), (16, 48))
    path = tmp_path / "a.y4m"
    path.write_bytes(b"YUV4MPEG2 W48 H32 F25:1 It C422\nFRAME\n" + luma.tobytes() + b"\x80" * 1536)
    (frame,) = read_frames(path)
    assert frame.interlaced
    assert frame.scale(96, 64).y[:, 9].tolist() == [50, 200] * 32


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("step", [(1, 1), (1, 2), (2, 2), (4, 4)])
def test_depth_and_subsampling_are_kept_and_edges_do_not_overflow(depth, step):
    white, kind = (1 << depth) - 1, np.uint8 if depth == 8 else np.uint16
    luma = np.zeros((48, 64), kind)
    luma[:, 32:] = white
    chroma = np.full((48 // step[0], 64 // step[1]), white // 2, kind)
    resized = Resizer(interlaced=False).resize(Picture(luma, chroma, chroma, depth), 101, 75)

    assert (resized.y.shape, resized.chroma_step, resized.depth) == ((75, 101), step, depth)
    assert (resized.y[0, 0], resized.y[0, -1], resized.y.max()) == (0, white, white)
    assert (resized.cb == white // 2).all()


def test_fields_are_not_mixed():
    combed = np.full((48, 64), 50, np.uint8)
    combed[1::2] = 200
    resized = Resizer(interlaced=True).resize(Picture(combed, combed, combed), 96, 72)

    assert (resized.y[::2] == 50).all() and (resized.y[1::2] == 200).all()
