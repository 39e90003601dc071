"""The `compact` profile: the features of a sample of the blocks, in a fixed number of bytes.

The payload is signed bytes: the si code of each sampled block, their hv codes, the ct_ati code of
one quarter of some of them, the Cb and Cr of the blocks sampled for chroma_spread, and those of the
groups of blocks summed for chroma_extreme. Severe colour damage is rare, so it still stands out in
such a sum, and the same bytes cover more blocks.

A change to any number here needs a new `FEATURE_VERSION`.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rrvqm.errors import WireError
from rrvqm.geometry import Correction, Region
from rrvqm.model.blocks import ValidBlocks
from rrvqm.model.features import SliceFeatures, Steps, padded, sampled_luma, write_chroma
from rrvqm.model.kernels import comparison, estimation
from rrvqm.model.kernels.luma import CT_ATI, HV, LUMA_PLANES, SI
from rrvqm.model.kernels.memory import Codes, Colours, Doubles, Indices, scratch
from rrvqm.model.profiles.sampling import Draw, make_plan
from rrvqm.model.series import mean
from rrvqm.model.spec import FeatureSpec
from rrvqm.model.values import Sampling, SliceValues
from rrvqm.picture import Picture

_STEPS = Steps(si=math.log(1.5) / 22, hv=0.045, ct_ati=0.04, chroma=0.9)
_GROUP_STEP = 1.25
"""The step, in levels, of the summed colour of a group of blocks."""
_FINE_STEP = 1 / 64
"""Block colours are first taken in this step, so that only the final rounding matters."""
_SI_BIAS = 128 - 22
_CT_ATI_BIAS = 128
"""These are subtracted from the codes of si and ct_ati, so that the codes fit a signed byte."""
_STEP_SIZES = tuple(_STEPS)
_KEPT_SLICES = 512
"""The rotations of this many slices are kept, which covers receivers that are a minute apart."""


class _Rotations(NamedTuple):
    """Those of a `Draw`, in the form that kernels take. The arrays are never written to."""

    luma: int
    spread: Indices
    extreme: Indices


class Compact:
    """Does the work of `SliceCodec` for the `compact` profile."""

    def __init__(self, spec: FeatureSpec, region: Region) -> None:
        self._plan = make_plan(spec.format, spec.budget_bps)
        self._seed = spec.seed
        self._region = region
        self._nbytes, self._luma_bytes = self._plan.nbytes, self._plan.luma_bytes
        self._shape = LUMA_PLANES, padded(len(self._plan.luma))
        # Every receiver of a channel is compared on the same slices.
        self._rotations = functools.lru_cache(_KEPT_SLICES)(self._draw_rotations)

    def extract(
        self,
        index: int,
        pictures: Sequence[Picture],
        previous: Picture | None,
        correction: Correction,
    ) -> bytes:
        plan, draw = self._plan, self._plan.draw(self._seed, index)
        blocks = (plan.luma + draw.luma) % plan.blocks
        luma = sampled_luma(self._region, blocks, _STEPS, pictures, previous, correction)
        turn = np.arange(plan.ct_ati_count)
        ct_ati = luma[CT_ATI + (turn + index) % 4, turn * plan.ct_ati_every]
        parts = [luma[SI] - _SI_BIAS, luma[HV], ct_ati - _CT_ATI_BIAS]
        payload = np.concatenate(parts).clip(-128, 127).astype(np.int8).tobytes()
        return payload + self._extract_colours(draw, pictures, correction)

    def _extract_colours(
        self, draw: Draw, pictures: Sequence[Picture], correction: Correction
    ) -> bytes:
        plan = self._plan
        frames = sorted({frame for frame, _ in draw.spread + draw.extreme})
        codes = scratch("codes", (2 * len(frames), padded(plan.blocks)), np.int16)
        write_chroma(codes, self._region, _FINE_STEP, [pictures[f] for f in frames], correction)
        means = dict(zip(frames, codes.reshape(len(frames), 2, -1), strict=True))

        parts = []
        for frame, rotation in draw.spread:
            chosen = means[frame].take((plan.spread + rotation) % plan.blocks, axis=1)
            parts.append(np.rint(chosen * (_FINE_STEP / _STEPS.chroma)).clip(-128, 127))
        # With alternating signs, a colour change that is the same in every block cancels in a
        # group's sum. The model's chroma_extreme ignores such a change too.
        signs = (-1) ** np.arange(plan.extreme.shape[1])
        for frame, rotation in draw.extreme:
            chosen = means[frame].take((plan.extreme + rotation) % plan.blocks, axis=1)
            parts.append(np.rint(chosen @ signs * (_FINE_STEP / _GROUP_STEP)))
        return np.concatenate(parts, axis=None).astype(np.int16).astype(np.int8).tobytes()

    def decode(self, index: int, payload: bytes) -> SliceFeatures:
        plan, count = self._plan, len(self._plan.luma)
        if len(payload) != self._nbytes:
            raise WireError(f"a compact slice must be {plan.nbytes} bytes, not {len(payload)}")
        data = np.frombuffer(payload, np.int8)
        codes = np.zeros(self._shape, np.int16)
        codes[SI : HV + 1, :count] = data[: 2 * count].reshape(2, count)
        codes[SI] += _SI_BIAS
        codes[CT_ATI, : count : plan.ct_ati_every] = data[2 * count : self._luma_bytes]
        return SliceFeatures(index, codes, data[self._luma_bytes :].copy())

    def blank_payload(self) -> bytes:
        return bytes(self._plan.nbytes)

    def can_compare(self, reference: SliceFeatures, processed: SliceFeatures) -> bool:
        return (
            reference.index == processed.index
            and reference.codes.shape == processed.codes.shape == self._shape
            and len(reference.colours) == len(processed.colours) == self._nbytes - self._luma_bytes
        )

    def compare(
        self, reference: SliceFeatures, processed: SliceFeatures, valid: ValidBlocks
    ) -> SliceValues | None:
        plan, draw = self._plan, self._rotations(reference.index)
        damage_map = comparison.blank_map()
        luma = self._luma(reference.codes, processed.codes, draw, valid, damage_map)
        if luma is None:
            return None
        (si_loss, hv_loss, hv_gain, si_gain, ct_ati_gain), noise = luma.T.tolist()

        split = 2 * plan.spread_frames * len(plan.spread)
        singles = reference.colours[:split], processed.colours[:split]
        groups = reference.colours[split:], processed.colours[split:]
        spreads, spread_noise = self._spreads(*singles, draw, valid, damage_map).T.tolist()
        extremes, extreme_noise, discontinuities = self._extremes(*groups, draw, valid).T.tolist()
        noise += [mean(spread_noise), mean(extreme_noise)]
        noise += [1 - len(extremes) / plan.frames, max(mean(discontinuities), 0.0)]
        return SliceValues(
            0.0 - si_loss,
            0.0 - hv_loss,
            hv_gain,
            si_gain,
            ct_ati_gain,
            tuple(spreads),
            tuple(extremes),
            Sampling(*noise),
            comparison.map_bytes(damage_map),
        )

    def _draw_rotations(self, index: int) -> _Rotations:
        draw = self._plan.draw(self._seed, index)
        spread, extreme = ([rotation for _, rotation in uses] for uses in draw[1:])
        return _Rotations(draw.luma, np.array(spread), np.array(extreme))

    def _luma(
        self,
        reference: Codes,
        processed: Codes,
        draw: _Rotations,
        valid: ValidBlocks,
        damage: Doubles,
    ) -> Doubles | None:
        """A row of (value, variance) for each luma parameter. None if no sampled block is valid."""
        plan, results = self._plan, np.zeros((5, 2))
        has_blocks = estimation.estimate_luma(
            reference,
            processed,
            plan.luma,
            draw.luma,
            plan.ct_ati_every,
            valid.as_tuple(),
            _STEP_SIZES,
            scratch("work", (comparison.IMPAIRMENTS + 1, reference.shape[1]), np.float32),
            np.empty(len(plan.luma), np.uint8),
            results,
            damage,
        )
        return results if has_blocks else None

    def _spreads(
        self,
        reference: Colours,
        processed: Colours,
        draw: _Rotations,
        valid: ValidBlocks,
        damage: Doubles,
    ) -> Doubles:
        """A row of (chroma_spread, variance) for each sampled frame that has a valid block."""
        plan, results = self._plan, np.zeros((len(draw.spread), 2))
        frames = estimation.estimate_spreads(
            reference.reshape(len(results), 2, -1),
            processed.reshape(len(results), 2, -1),
            plan.spread,
            draw.spread,
            valid.as_tuple(),
            _STEPS.chroma,
            scratch("work", (2, padded(len(plan.spread))), np.float32),
            np.empty(len(plan.spread), np.uint8),
            results,
            damage,
        )
        return results[:frames]

    def _extremes(
        self, reference: Colours, processed: Colours, draw: _Rotations, valid: ValidBlocks
    ) -> Doubles:
        """A row of (chroma_extreme, variance, discontinuity) for each frame with a valid group."""
        plan, results = self._plan, np.zeros((len(draw.extreme), 3))
        frames = estimation.estimate_extremes(
            reference.reshape(len(results), 2, -1),
            processed.reshape(len(results), 2, -1),
            plan.extreme,
            draw.extreme,
            valid.as_tuple(),
            _GROUP_STEP,
            scratch("work", (padded(len(plan.extreme)),), np.float32),
            results,
        )
        return results[:frames]
