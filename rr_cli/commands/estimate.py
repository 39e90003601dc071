"""`rrvqm estimate`: quality from a bit rate, or a bit rate from a quality."""

import json
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rr_cli.options import Json, option, with_options
from rr_cli.terminal import frame_progress
from rrvqm import options
from rrvqm.comparison import Progress
from rrvqm.errors import InputError, SettingError

if TYPE_CHECKING:
    from rrvqm.geometry import VideoFormat
    from rrvqm.media import InputOptions
    from rrvqm.parametric.estimate import Estimate
    from rrvqm.parametric.fit import Fit
    from rrvqm.picture import Picture
    from rrvqm.wire.messages import InputStats


class CodecName(StrEnum):
    mpeg2 = "mpeg2"
    h264 = "h264"


class MotionClass(StrEnum):
    low = "low"
    medium = "medium"
    high = "high"


class ModelName(StrEnum):
    g1070_2010 = "g1070-2010"
    dmos_2009 = "dmos-2009"


Codec = Annotated[CodecName | None, option("codec", "mpeg2|h264", "The codec.")]
Format = Annotated[str | None, option("format", "sd|vga|cif|qcif|WxH", "The frame size.")]
Bitrate = Annotated[str | None, option("bitrate", "RATE", "The video's bit rate, such as 2M.")]
TargetMos = Annotated[
    float | None, option("target-mos", "MOS", "Find the lowest bit rate that reaches this.")
]
Motion = Annotated[MotionClass | None, option("motion", "low|medium|high", "Amount of motion.")]
Sad = Annotated[float | None, option("sad", "NUMBER", "SAD per pixel, instead of --motion.")]
V4 = Annotated[float | None, option("v4", "NUMBER", "With --v5, a curve instead of --motion.")]
V5 = Annotated[float | None, option("v5", "NUMBER", "See --v4.")]
Points = Annotated[
    Path | None, option("fit", "FILE", "Fit v4 and v5 to a CSV of bitrate and mos or vqm.")
]
Input = Annotated[str | None, option("input", "FILE", "Measure whatever is not given from this.")]
Model = Annotated[ModelName, option("model", "g1070-2010|dmos-2009", "Which paper's model.")]


@with_options(*options.INPUT_OPTIONS)
def estimate(
    codec: Codec = None,
    format_name: Format = None,
    bitrate: Bitrate = None,
    motion: Motion = None,
    model: Model = ModelName.g1070_2010,
    target_mos: TargetMos = None,
    video_file: Input = None,
    sad: Sad = None,
    v4: V4 = None,
    v5: V5 = None,
    points_file: Points = None,
    as_json: Json = False,
    *,
    given: options.Given,
) -> None:
    """Predict quality from codec, size, bit rate and motion."""
    from rrvqm.arguments import parse_bitrate
    from rrvqm.parametric import estimate as query
    from rrvqm.parametric.estimate import Encoding

    input_options = options.input_options(given)
    bitrate_bps = None if bitrate is None else parse_bitrate(bitrate, "--bitrate")
    codec_name = codec.value if codec else None
    video = None if format_name is None else query.parse_format(format_name)
    content = query.choose_content(motion.value if motion else None, sad, v4, v5)
    if points_file is not None and content is not None:
        raise SettingError("--fit takes the place of --motion, --sad, --v4 and --v5")
    rate = input_options.fps

    if video_file is not None:
        stats, measured_sad = _measure(video_file, input_options)
        assert stats.format is not None
        codec_name, video, rate = codec_name or stats.codec, video or stats.format, stats.format.fps
        content = measured_sad if content is None else content
        if bitrate_bps is None and target_mos is None and points_file is None:
            bitrate_bps = stats.bitrate_bps
    if codec_name is None or video is None:
        raise SettingError("give --codec and --format, or --input to measure them")
    video = query.at_rate(video, rate or video.fps)

    fit = None if points_file is None else _fit(points_file, codec_name, video)
    content = fit.shape if fit else content
    if content is None:
        raise SettingError("give --motion, or --input to measure it")
    encoding = Encoding(codec_name, video, content, model.value)
    only_fit = fit and bitrate_bps is None and target_mos is None
    result = None if only_fit else query.answer(encoding, bitrate_bps, target_mos)
    print(_json(result, fit) if as_json else _table(result, fit))


def _measure(url: str, input_options: "InputOptions") -> tuple["InputStats", float]:
    """Reads a whole video. Returns its codec, format and bit rate, and its SAD per pixel."""
    from rrvqm.media import Recording
    from rrvqm.parametric.motion import clip_sad

    with Recording(url, input_options) as recording, frame_progress() as progress:

        def pictures() -> Iterator["Picture"]:
            for count, frame in enumerate(recording.frames()):
                progress(Progress("measuring motion", count, recording.frame_count))
                yield frame.picture

        sad = clip_sad(pictures())
        return recording.stats(), sad


def _fit(path: Path, codec: str, video: "VideoFormat") -> "Fit":
    """Fits the curve's shape to the points in a CSV file."""
    from rrvqm.parametric.fit import fit_shape
    from rrvqm.parametric.points import MAX_BYTES, parse_points

    try:
        with path.open("rb") as file:
            return fit_shape(parse_points(file.read(MAX_BYTES + 1)), codec, video)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _json(result: "Estimate | None", fit: "Fit | None") -> str:
    import msgspec

    document = msgspec.to_builtins(result) if result else {}
    if fit:
        document |= {**fit.shape._asdict(), "fit_rms_error": fit.rms_error}
    return json.dumps(document, indent=2)


def _table(result: "Estimate | None", fit: "Fit | None") -> str:
    from rrvqm.parametric.scope import describe_bitrate

    rows = {}
    if fit:
        v4, v5 = fit.shape
        rows["Fit"] = f"--v4 {v4:.4g} --v5 {v5:.4g} (RMS error {fit.rms_error:.3f} MOS)"
    if result:
        rows["Video"] = f"{result.codec}, {result.width}x{result.height} at {result.fps:.5g} fps"
        if result.motion:
            sad = "" if result.sad is None else f" (SAD {result.sad:.2f} per pixel)"
            rows["Motion"] = result.motion + sad
        rows["Model"] = result.model
        if result.bitrate_bps is not None:
            rows["Bit rate"] = describe_bitrate(result.bitrate_bps)
        if result.mos is not None:
            rows |= {"MOS": f"{result.mos:.2f}", "VQM": f"{result.vqm:.3f}"}
        if result.reason:
            rows["Extrapolated" if result.extrapolated else "No estimate"] = result.reason
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows.items())
