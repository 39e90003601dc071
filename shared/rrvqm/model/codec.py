"""`SliceCodec`: extracts a slice's features as bytes, decodes them, and compares two slices."""

from collections.abc import Sequence

import numpy as np

from rrvqm.geometry import Correction, Region, VideoFormat
from rrvqm.model import grid
from rrvqm.model.blocks import scored_blocks
from rrvqm.model.features import SliceFeatures
from rrvqm.model.profiles.compact import Compact
from rrvqm.model.profiles.dense import Dense
from rrvqm.model.spec import FeatureSpec
from rrvqm.model.values import SliceValues
from rrvqm.picture import Picture

__all__ = ["SliceCodec", "SliceFeatures"]

_NO_CORRECTION = Correction()


class SliceCodec:
    """The General Model for one format and profile. Any number of threads may share one.

    Raises `InputError` if the frame is too small to score, and `SettingError` if the budget is too
    small.
    """

    def __init__(self, spec: FeatureSpec) -> None:
        self.spec = spec
        self.slice_frames = grid.slice_frames(spec.format.fps)
        self.region = grid.scored_region(spec.format.width, spec.format.height)
        self._profile = (Compact if spec.profile == "compact" else Dense)(spec, self.region)

    def extract(
        self,
        index: int,
        pictures: Sequence[Picture],
        previous: Picture | None,
        correction: Correction = _NO_CORRECTION,
    ) -> bytes:
        """The features of slice `index`, as a payload for `decode`.

        `pictures` are the slice's `slice_frames` pictures, and `previous` is the one before them,
        if there is one. They must have the spec's size, or `ValueError` is raised. They may have
        any depth, range and chroma layout.
        """
        video = self.spec.format
        sizes = {(picture.width, picture.height) for picture in (*pictures, previous) if picture}
        if len(pictures) != self.slice_frames or sizes != {(video.width, video.height)}:
            raise ValueError(f"a slice is {self.slice_frames} pictures of {video}")
        return self._profile.extract(index, pictures, previous, correction)

    def decode(self, index: int, payload: bytes) -> SliceFeatures:
        """The features in a payload. Raises `WireError` unless it is a slice of this spec."""
        return self._profile.decode(index, payload)

    def compare(
        self,
        reference: SliceFeatures,
        processed: SliceFeatures,
        valid: Region | None,
        ignored: Sequence[Region] = (),
    ) -> SliceValues | None:
        """Compare two slices over the blocks inside `valid`. Returns None if there are none.

        `valid` is the region that holds picture, in the source's pixels, or None for the whole
        frame. The filter's margin is taken off it here. Blocks whose margin touches an `ignored`
        rectangle are left out too. Raises `ValueError` if the features do not belong together.
        """
        if not self._profile.can_compare(reference, processed):
            raise ValueError("the features are not of the same slice of this run")
        video = self.spec.format
        blocks = scored_blocks(video.width, video.height, valid, tuple(ignored))
        return None if blocks is None else self._profile.compare(reference, processed, blocks)

    def warm_up(self, extract: bool) -> None:
        """Compile or load the kernels now, so that the first slice of any format is not delayed.

        `extract` chooses those that an agent needs, rather than those that a server needs.
        """
        side = grid.MIN_SIDE
        tiny = SliceCodec(FeatureSpec(VideoFormat(side, side, (1, 1)), self.spec.profile))
        if extract:
            grey = np.full((side, side), 128, np.uint8)
            tiny.extract(0, [Picture(grey, grey, grey)], None)
        else:
            features = tiny.decode(0, tiny._profile.blank_payload())
            tiny.compare(features, features, None)
