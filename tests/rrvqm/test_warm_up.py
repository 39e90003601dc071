"""Warming up prepares what a role needs, and no more."""

import subprocess
import sys

from tests.support import sound
from tests.support.video import pictures

NAMING_KERNELS = """
import rrvqm
from rrvqm import jit
from rrvqm.warm_up import warm_up_agent

{before}
load = jit._DiskCache.load_overload
def naming(cache, *arguments):
    print(cache._name)
    return load(cache, *arguments)
jit._DiskCache.load_overload = naming
{then}
"""


def first_needed(before, then):
    """The modules whose kernels the code `then` has to load or compile, after the code `before`."""
    program = NAMING_KERNELS.format(before=before, then=then)
    names = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=300)
    return {name.partition(".")[0] for name in names.split()}


def test_a_compact_source_leaves_out_searching_scoring_and_compressing():
    loaded = first_needed("", "warm_up_agent('source', 'compact')")
    assert {"signature", "probe", "motion", "luma", "chroma"} <= loaded
    assert not loaded & {"shift_search", "resampling", "matching", "comparison", "packing"}


def test_a_destination_is_ready_for_either_profile_and_lacks_only_the_sources_motion():
    assert first_needed("warm_up_agent('destination', 'compact')", "warm_up_agent()") == {"motion"}


def test_a_destination_that_scores_needs_no_other_kernel_for_pictures_or_sound(tmp_path):
    clip, speech = pictures(150), sound.speech(6)
    reference = sound.write_with_sound(tmp_path / "a.mkv", clip, speech)
    received = sound.write_with_sound(tmp_path / "b.mkv", clip[3:], speech)
    then = f"""
for profile in "full", "compact":
    result = rrvqm.compare({str(reference)!r}, {str(received)!r}, profile=profile, threads=1)
    assert result.audio.offset_ms is not None
"""
    assert not first_needed("warm_up_agent('destination', scoring=True)", then)
