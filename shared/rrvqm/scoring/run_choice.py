"""Chooses the run of the source that a receiver is compared with."""

from collections.abc import Mapping

from rrvqm.alignment.aligner import Aligner
from rrvqm.alignment.reference import Reference


def choose_run(
    runs: Mapping[str, Reference],
    latest: str | None,
    followed: str | None,
    aligner: Aligner | None,
    has_slices_to_check: bool,
) -> Reference | None:
    """Stays with a run that has been replaced for as long as the receiver shows it.

    `aligner` is that of the `followed` run, or None in a session that has just been restored.
    Returns None if there is no run to follow.
    """
    if followed is None or followed not in runs:
        return None if latest is None else runs[latest]
    reference = runs[followed]
    if latest is None or latest == followed or aligner is None or has_slices_to_check:
        return reference
    is_locked, last = aligner.state.lock is not None, reference.track.end - 1
    return reference if is_locked and (aligner.position.slot or 0) < last else runs[latest]
