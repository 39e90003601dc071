"""From a command's arguments to a pairing, for `compare` and `mpqm` alike."""

from collections.abc import Iterator
from contextlib import contextmanager

from rr_cli import options
from rr_cli.progress import frame_progress
from rrvqm.errors import SettingError
from rrvqm.media import InputOptions, Recording
from rrvqm.offline.pairing import Pairing


@contextmanager
def open_pairing(
    names: tuple[str, str],
    reading: InputOptions,
    calibration: options.CalibrationMode,
    pin: list[str] | None,
    threads: int,
) -> Iterator[Pairing]:
    """Shows progress while it is open. Raises `SettingError` or `InputError`."""
    calibrate, pins = calibration is options.CalibrationMode.auto, options.parse_pins(pin)
    if pin and not calibrate:
        raise SettingError("--pin needs --calibration auto")
    if names == ("-", "-"):
        raise SettingError("only one of the two videos can come from standard input")
    with (
        Recording(names[0], reading) as reference,
        Recording(names[1], reading) as processed,
        frame_progress(processed.frame_count) as progress,
        Pairing(reference, processed, calibrate, pins, threads, progress) as pairing,
    ):
        yield pairing
