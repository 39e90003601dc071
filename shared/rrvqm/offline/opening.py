"""From the arguments that say what to compare, to a `Pairing` of the two videos."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from rrvqm import arguments
from rrvqm.comparison import Progress
from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_SIDE
from rrvqm.media import InputOptions, Recording
from rrvqm.media.options import InputOptionError
from rrvqm.offline.decoded_video import DecodedVideo, DecodedVideoReader
from rrvqm.offline.pairing import Pairing, Video
from rrvqm.wire.messages import Pins

Input = str | os.PathLike[str] | DecodedVideo
CalibrationMode = Literal["auto", "none"]

_Side = Annotated[int, Meta(ge=1, le=MAX_SIDE)]


class _InputKeys(Struct):
    """The keys of an `InputOptionsDict`, with the types and ranges that they are checked for."""

    fps: float | str | None = None
    size: tuple[_Side, _Side] | None = None
    pixel_format: str | None = None
    pid: int | None = None
    program: int | None = None
    rendition: str | None = None
    interlaced: bool | None = None
    ca_file: str | None = None
    verify: bool = True
    audio: str | int = "auto"


def checked_input_options(given: arguments.InputOptionsDict | None) -> InputOptions:
    """Raises `SettingError`, naming the key."""
    keys = arguments.from_mapping("input_options", {} if given is None else given, _InputKeys)
    fps = None if keys.fps is None else arguments.frame_rate("input_options: fps", keys.fps)
    try:
        return InputOptions(
            fps=fps,
            size=keys.size,
            pixel_format=keys.pixel_format,
            pid=keys.pid,
            program=keys.program,
            rendition=keys.rendition,
            interlaced=keys.interlaced,
            ca_file=None if keys.ca_file is None else Path(keys.ca_file),
            verify=keys.verify,
            audio=keys.audio,
        )
    except InputOptionError as error:
        raise SettingError(f"input_options: {error.field} {error.problem}") from None


@contextmanager
def open_pairing(
    reference: Input,
    processed: Input,
    calibration: CalibrationMode,
    pins: Pins,
    threads: int,
    options: InputOptions,
    progress: Callable[[Progress], object] | None,
    max_height: int | None,
) -> Iterator[Pairing]:
    """Checks the arguments before it opens anything. Raises `SettingError` or `InputError`."""
    calibrate = arguments.one_of("calibration", calibration, get_args(CalibrationMode)) == "auto"
    if pins != Pins(ignore=pins.ignore) and not calibrate:
        raise SettingError("pins need calibration='auto'")
    if progress is not None and not callable(progress):
        raise SettingError(f"progress must be a function, not {type(progress).__name__}")
    inputs = _checked_input("reference", reference), _checked_input("processed", processed)
    if inputs == ("-", "-"):
        raise SettingError("only one of the two videos can come from standard input")
    # A caller's decoder may belong to the caller's thread, or share its state with the other's.
    read_ahead = not any(isinstance(given, DecodedVideo) for given in inputs)

    with ExitStack() as stack:
        videos = [
            _open(inputs[0], "the reference", options, stack),
            _open(inputs[1], "the processed video", options, stack),
        ]

        def report(stage: str, frames: int) -> None:
            if progress is not None:
                progress(Progress(stage, frames, videos[1].frame_count))

        yield stack.enter_context(
            Pairing(videos[0], videos[1], calibrate, pins, threads, report, read_ahead, max_height)
        )


def _checked_input(name: str, given: object) -> str | DecodedVideo:
    if isinstance(given, DecodedVideo):
        return given
    if not isinstance(given, str | os.PathLike):
        raise SettingError(f"{name} must be a path or a DecodedVideo, not {type(given).__name__}")
    path = os.fsdecode(given)
    if "\0" in path:
        raise SettingError(f"{name} has a null character, which no path can")
    # Only the string "-" means standard input. A path of that name is a file.
    return os.path.join(os.curdir, path) if path == "-" and not isinstance(given, str) else path


def _open(given: str | DecodedVideo, role: str, options: InputOptions, stack: ExitStack) -> Video:
    if isinstance(given, DecodedVideo):
        return stack.enter_context(DecodedVideoReader(given, role))
    return stack.enter_context(Recording(given, options))
