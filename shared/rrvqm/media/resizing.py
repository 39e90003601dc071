"""Resizing a picture that did not come from one of our decoders."""

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from rrvqm.media.decoding.pixels import BICUBIC
from rrvqm.picture import Picture, Plane


class Resizer:
    """Bicubic, as for decoded files. It belongs to one thread."""

    def __init__(self, interlaced: bool) -> None:
        self._fields = 2 if interlaced else 1
        # Setting a scaler up costs more than running it, so each plane keeps its own.
        self._scalers = [VideoReformatter() for _ in range(3)]

    def resize(self, picture: Picture, width: int, height: int) -> Picture:
        """Keeps the depth and the chroma subsampling. Interlaced fields are scaled apart."""
        down, across = picture.chroma_step
        chroma_shape = -(-height // down), -(-width // across)
        planes = []
        for scaler, plane, shape in zip(
            self._scalers,
            (picture.y, picture.cb, picture.cr),
            ((height, width), chroma_shape, chroma_shape),
            strict=True,
        ):
            resized = np.empty(shape, plane.dtype)
            fields = min(self._fields, len(plane), len(resized))
            for field in range(fields):
                _scale_into(resized[field::fields], plane[field::fields], scaler)
            # Bicubic overshoots at edges, and deep samples were scaled as 16-bit ones.
            planes.append(np.minimum(resized, (1 << picture.depth) - 1, out=resized))
        return Picture(planes[0], planes[1], planes[2], picture.depth, picture.full_range)


def _scale_into(target: Plane, samples: Plane, scaler: VideoReformatter) -> None:
    layout = "gray" if samples.itemsize == 1 else "gray16le"
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(samples), layout)
    height, width = target.shape
    scaled = scaler.reformat(frame, width, height, interpolation=BICUBIC, threads=1)
    target[:] = scaled.to_ndarray()
