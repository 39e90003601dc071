"""`rrvqm mpqm`: a close look at a recording, through a model of human vision."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rr_cli import options

if TYPE_CHECKING:
    from rrvqm.extraction.slicer import SliceFrames
    from rrvqm.mpqm.meter import Meter
    from rrvqm.offline.pairing import Pairing
    from rrvqm.picture import Picture

Distance = Annotated[
    float | None,
    options.option(
        "viewing-distance",
        "HEIGHTS",
        "In picture heights. By default 6, or less for HD: 4.8 at 720p and 3.2 at 1080p.",
    ),
]


def mpqm(
    reference: Annotated[str, typer.Argument(help="The original: a file, or - for stdin.")],
    processed: Annotated[str, typer.Argument(help="The video to judge: a file, or - for stdin.")],
    viewing_distance: Distance = None,
    calibration: options.Calibrate = options.CalibrationMode.auto,
    as_json: options.Json = False,
    pin: options.Pin = None,
    threads: options.Threads = None,
    fps: options.Fps = None,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    pid: options.Pid = None,
    program: options.Program = None,
    input_ca_file: options.InputCaFile = None,
    insecure_input: options.InsecureInput = False,
    scan: options.Scan = None,
) -> None:
    """Rate a recording with MPQM, a model of human vision."""
    from concurrent.futures import ThreadPoolExecutor

    from rr_cli.opening import open_pairing
    from rrvqm.mpqm.meter import Meter
    from rrvqm.mpqm.vision import check_distance

    if viewing_distance is not None:
        check_distance(viewing_distance)
    workers = options.thread_count(threads)
    reading = options.input_options(
        fps,
        size,
        pixel_format,
        pid,
        scan=scan,
        program=program,
        ca_file=input_ca_file,
        insecure=insecure_input,
    )
    with (
        open_pairing((reference, processed), reading, calibration, pin, workers) as pairing,
        ThreadPoolExecutor(workers) as pool,
    ):
        meter = Meter(pairing.format, viewing_distance, pool if workers > 1 else None)
        result = _measure(pairing, meter)
    print(json.dumps(result) if as_json else _describe(result))


def _measure(pairing: "Pairing", meter: "Meter") -> dict[str, Any]:
    """The document that `--json` prints."""
    import msgspec

    slices = 0
    for paired in pairing.slices(_lumas):
        cutting = paired.processed
        meter.seek(cutting.index * len(cutting.pictures))
        for pair in zip(paired.reference(), cutting.pictures, strict=True):
            meter.add(*pair, cutting.correction, paired.valid)
        slices += 1
    return {
        **msgspec.to_builtins(meter.finish()),
        "coverage": slices / max(pairing.overlap, slices),
        "calibration": msgspec.to_builtins(pairing.calibration),
    }


def _lumas(cutting: "SliceFrames") -> list["Picture"]:
    """Copies, so that the decoder's whole frames are not held while they wait."""
    lumas = []
    for picture in cutting.pictures:
        no_chroma = picture.cb[:0].copy()
        lumas.append(replace(picture, y=picture.y.copy(), cb=no_chroma, cr=no_chroma))
    return lumas


def _describe(result: dict[str, Any]) -> str:
    lines = [f"{'':14}  Quality       MPSNR  Share"]
    rows = {"Whole picture": result}
    rows |= {name.title(): result[name] for name in ("contours", "textures", "uniform")}
    for name, row in rows.items():
        if row is None:
            lines.append(f"{name:14}  none in the original")
            continue
        mpsnr = "no error" if row["mpsnr"] is None else f"{row['mpsnr']:.1f} vdB"
        lines.append(f"{name:14}  {row['quality']:7.2f}  {mpsnr:>10}  {row.get('share', 1):5.0%}")
    lines.append("")
    if worst := result["worst_block"]:
        where = "x {left} to {right}, y {top} to {bottom}".format(**worst["region"])
        lines.append(f"Worst block     {worst['quality']:.2f} at {worst['time_s']:.2f} s, {where}")
    lines.append(
        f"Compared        {result['frames']} frames, {result['coverage']:.0%} of the overlap, "
        f"from {result['viewing_distance']:.3g} picture heights"
    )
    found = result["calibration"]
    alignment = (
        "delay {delay_s:.2f} s, shift {shift_x},{shift_y}, gain {gain:.3f}, offset {offset:.1f}"
    )
    lines.append(
        f"Aligned         {alignment.format(**found)}" + " (uncertain)" * found["uncertain"]
    )
    return "\n".join(lines)
