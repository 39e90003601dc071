"""An agent's batches, made from signatures alone."""

from rrvqm.wire.messages import Batch, Placement
from rrvqm.wire.packing import pack_signatures

UNSHIFTED = Placement()


def batch_of(signatures, first, stop, *, seq=1, late_s=0.0, placement=UNSHIFTED, **fields):
    """The frames from `first` up to `stop`, in a batch made `late_s` after the last one arrived."""
    packed = pack_signatures(first, signatures[first:stop], placement)
    return Batch(
        seq, float(signatures["seen_s"][stop - 1]) + late_s, signatures=(packed,), **fields
    )
