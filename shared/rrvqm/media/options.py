"""The options that a user can give for reading an input."""

import ssl
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av

from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_FPS, MAX_SIDE
from rrvqm.media.rendition_names import parse_name
from rrvqm.media.sound.track import OFF, parse_choice

# These are layouts of headerless video that FFmpeg counts as codecs, not as pixel formats.
PACKED_CODECS = ("v210",)

_FLAG_OF_FIELD = {
    "fps": "--fps",
    "size": "--size",
    "pixel_format": "--pixel-format",
    "ca_file": "--input-ca-file",
    "audio": "--audio",
    "rendition": "--rendition",
}


class InputOptionError(SettingError):
    """A `field` of `InputOptions` has a `problem`. The message names the field's flag."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{_FLAG_OF_FIELD[self.field]} {self.problem}"


@dataclass(frozen=True, slots=True)
class InputOptions:
    """How to read an input. Raises `InputOptionError` for a value that no input could have."""

    fps: Fraction | None = None
    """Overrides the rate in the header and in the timestamps."""
    size: tuple[int, int] | None = None
    """Width and height of headerless video. An input with a header keeps its own."""
    pixel_format: str | None = None
    """FFmpeg's name for the layout of headerless video; yuv420p if not given."""
    pid: int | None = None
    """Chooses the video of a transport stream that has several, by its PID."""
    threads: int = 1
    """How many threads the decoder may use."""
    interlaced: bool | None = None
    """Overrides the stream's own interlace flag."""
    program: int | None = None
    """Chooses the video of a transport stream that has several, by its programme's number."""
    ca_file: Path | None = None
    """The PEM certificate of an authority to trust for an encrypted input."""
    verify: bool = True
    """Whether an encrypted input's certificate is checked."""
    repeatable: bool = True
    """Decode the MPEG codecs on one thread, whatever `threads` says.

    With more threads, their concealment of damage differs from run to run.
    """
    audio: str | int = OFF
    """Which audio track to measure: "auto" for the first, a language, a PID, or "off" for none."""
    rendition: str | None = None
    """Which video of an adaptive stream to read, as in "1280x720". The largest if not given."""

    def __post_init__(self) -> None:
        if self.rendition is not None:
            if (name := parse_name(self.rendition)) is None:
                raise InputOptionError(
                    "rendition",
                    f"must be a name such as 1280x720 or 1280x720-2, not {self.rendition!r}",
                )
            object.__setattr__(self, "rendition", name)
        if (audio := parse_choice(self.audio)) is None:
            raise InputOptionError(
                "audio",
                f"must be auto, off, a language such as eng, or a PID, not {self.audio!r}",
            )
        object.__setattr__(self, "audio", audio)
        if self.fps is not None and not 1 <= self.fps <= MAX_FPS:
            raise InputOptionError("fps", f"must be from 1 to {MAX_FPS}")
        if self.size is not None and not all(1 <= side <= MAX_SIDE for side in self.size):
            raise InputOptionError("size", f"must be from 1 to {MAX_SIDE} pixels each way")
        if self.ca_file is not None:
            try:
                ssl.create_default_context(cafile=self.ca_file)
            except OSError as error:
                cause = "it is not a PEM certificate" if isinstance(error, ssl.SSLError) else None
                raise InputOptionError(
                    "ca_file", f"{self.ca_file}: {cause or error.strerror}"
                ) from None
        if self.pixel_format is not None and self.pixel_format not in PACKED_CODECS:
            try:
                av.VideoFormat(self.pixel_format)
            except ValueError:
                raise InputOptionError(
                    "pixel_format",
                    f"{self.pixel_format!r} is not known; "
                    "try yuv420p, yuv422p10le, nv12, uyvy422 or v210",
                ) from None
