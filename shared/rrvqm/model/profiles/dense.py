"""The profiles that carry every block: `exact` uncompressed, `full` coarser and compressed."""

import math
from collections.abc import Sequence

import numpy as np

from rrvqm.errors import WireError
from rrvqm.geometry import Correction, Region
from rrvqm.model.blocks import ValidBlocks
from rrvqm.model.features import (
    SliceFeatures,
    Steps,
    padded,
    region_tiles,
    write_chroma,
    write_luma,
)
from rrvqm.model.grid import BLOCK, slice_frames
from rrvqm.model.kernels import comparison
from rrvqm.model.kernels.luma import LUMA_PLANES
from rrvqm.model.kernels.memory import scratch
from rrvqm.model.profiles import packing
from rrvqm.model.spec import FeatureSpec
from rrvqm.model.values import SliceValues
from rrvqm.picture import Picture

STEPS = {
    "exact": Steps(si=math.log(1.5) / 2048, hv=1 / 4096, ct_ati=1 / 2048, chroma=1 / 128),
    "full": Steps(si=math.log(1.5) / 40, hv=0.01, ct_ati=0.06, chroma=1 / 3),
}
"""A change to these needs a new `FEATURE_VERSION`."""


class Dense:
    """Does the work of `SliceCodec` for the `exact` and `full` profiles."""

    def __init__(self, spec: FeatureSpec, region: Region) -> None:
        self._is_packed = spec.profile == "full"
        self._steps = STEPS[spec.profile]
        self._region = region
        self._frames = slice_frames(spec.format.fps)
        self._columns = region.width // BLOCK
        self._blocks = region.height // BLOCK * self._columns
        self._shape = LUMA_PLANES + 2 * self._frames, padded(self._blocks)

    def extract(
        self,
        index: int,
        pictures: Sequence[Picture],
        previous: Picture | None,
        correction: Correction,
    ) -> bytes:
        codes = scratch("codes", self._shape, np.int16)
        write_luma(codes, region_tiles(self._region), self._steps, pictures, previous, correction)
        write_chroma(codes[LUMA_PLANES:], self._region, self._steps.chroma, pictures, correction)
        if self._is_packed:
            return packing.pack(codes, self._blocks, self._columns)
        return b"".join(row.data for row in codes[:, : self._blocks])

    def decode(self, index: int, payload: bytes) -> SliceFeatures:
        if self._is_packed:
            return SliceFeatures(
                index, packing.unpack(payload, self._shape, self._blocks, self._columns)
            )
        size = 2 * self._shape[0] * self._blocks
        if len(payload) != size:
            raise WireError(f"an exact slice must be {size} bytes, not {len(payload)}")
        codes = np.empty(self._shape, np.int16)
        codes[:, : self._blocks] = np.frombuffer(payload, np.int16).reshape(len(codes), -1)
        codes[:, self._blocks :] = 0
        return SliceFeatures(index, codes)

    def blank_payload(self) -> bytes:
        zeros = bytes(2 * self._shape[0] * self._blocks)
        return packing.compress(zeros) if self._is_packed else zeros

    def can_compare(self, reference: SliceFeatures, processed: SliceFeatures) -> bool:
        return reference.codes.shape == processed.codes.shape == self._shape

    def compare(
        self, reference: SliceFeatures, processed: SliceFeatures, valid: ValidBlocks
    ) -> SliceValues:
        chroma, damage_map = np.empty((2, self._frames)), comparison.blank_map()
        si_loss, hv_loss, hv_gain, si_gain, ct_ati_gain = comparison.compare_all(
            reference.codes,
            processed.codes,
            valid.as_tuple(),
            tuple(self._steps),
            scratch("work", (comparison.IMPAIRMENTS, len(valid.mask)), np.float32),
            chroma,
            damage_map,
        )
        spread, extreme = chroma.tolist()
        return SliceValues(
            0.0 - si_loss,
            0.0 - hv_loss,
            hv_gain,
            si_gain,
            ct_ati_gain,
            tuple(spread),
            tuple(extreme),
            damage=comparison.map_bytes(damage_map),
        )
