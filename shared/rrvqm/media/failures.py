"""Turning FFmpeg's errors into messages that tell the user why an input cannot be read."""

import errno

import av

from rrvqm.errors import InputError
from rrvqm.media import tls
from rrvqm.media.address import Address

NOTHING_ARRIVING = "nothing is arriving"
STREAM_STOPPED = "the stream has stopped"


class AmbiguousInputError(InputError):
    """The input has several videos and the options choose none, so retrying cannot help."""


def live_stream_error(address: Address) -> InputError:
    return InputError(f"{address.name}: is a live stream; record it, or give it to an agent")


def input_error(error: av.FFmpegError, address: Address, opening: bool = False) -> InputError:
    """The error to raise in place of FFmpeg's, whose message may show the URL's password."""
    if isinstance(error, av.error.ExitError | av.error.TimeoutError):
        cause = NOTHING_ARRIVING
    elif not opening or not isinstance(error, av.InvalidDataError | av.error.EOFError):
        cause = f"cannot be read ({error.strerror})"
        if opening and address.scheme in tls.FFMPEG_SCHEMES and error.errno == errno.EIO:
            cause += f"; its certificate may not be trusted: {tls.ADVICE}"
    elif address.target.lower().endswith((".mp4", ".mov", ".m4v")):
        cause = "is not a video, or is truncated and has lost its index"
    else:
        cause = "is not a video in any known format; for headerless YUV give --size"
    return InputError(f"{address.name}: {cause}")
