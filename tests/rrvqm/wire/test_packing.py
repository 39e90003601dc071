import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.wire import packing
from rrvqm.wire.messages import MAX_BATCH_FRAMES, Batch, Placement
from rrvqm.wire.packing import CHROMA_POINTS, MAX_MATCHES, POINTS, SIGNATURE, Match, Matches

seeds = st.integers(0, 1 << 32)
shifts = st.integers(-20, 20)
placements = st.builds(Placement, shifts, shifts, st.sampled_from([None, 0, 1]))
errors = st.integers(0, 0xFFFF).map(lambda steps: steps / 1024)


def random_signatures(count, seed=0, start_s=0.0):
    rng, signatures = np.random.default_rng(seed), np.zeros(count, SIGNATURE)
    signatures["thumbnail"] = rng.uniform(0, 255, signatures["thumbnail"].shape)
    signatures["time_s"] = start_s + rng.uniform(0, 0.1, count).cumsum()
    signatures["seen_s"] = signatures["time_s"] + rng.uniform(-1e9, 1e9)
    signatures["motion"], signatures["peak"] = rng.integers(0, 256, (2, count))
    signatures["after_break"] = rng.integers(0, 2, count)
    return signatures


def pack(signatures):
    return packing.pack_signatures(0, signatures, Placement())


@given(st.integers(1, 64), seeds, st.floats(0, 3e8))
def test_signatures_come_back_within_half_a_step_after_years(count, seed, start_s):
    signatures = random_signatures(count, seed, start_s)
    found = packing.unpack_signatures(pack(signatures))
    cell_step = np.where(signatures["motion"][:, None] > 40, 1, 1 / 16)
    for name, step in {"thumbnail": cell_step, "time_s": 1e-6, "seen_s": 1e-3}.items():
        assert (np.abs(found[name] - signatures[name]) <= 0.6 * step).all()
    for name in "motion", "peak", "after_break":
        assert (found[name] == signatures[name]).all()


@pytest.mark.parametrize(
    ("name", "value"), [("time_s", -1.0), ("time_s", 1e10), ("seen_s", 1e12), ("motion", -1.0)]
)
def test_signatures_out_of_range_or_order_are_refused(name, value):
    signatures = random_signatures(3)
    signatures[name][1] = value
    with pytest.raises(WireError):
        packing.unpack_signatures(pack(signatures))


@pytest.mark.parametrize("declares_size", [True, False])
def test_signatures_cannot_decompress_to_more_than_their_count(declares_size):
    bomb = zstandard.ZstdCompressor(write_content_size=declares_size).compress(bytes(10 << 20))
    with pytest.raises(WireError, match="decompressed size"):
        packing.unpack_signatures(replace(pack(random_signatures(1)), data=bomb))


def test_signatures_that_are_cut_short_do_not_spoil_the_next():
    packed = pack(random_signatures(20))
    expected = packing.unpack_signatures(packed)
    with pytest.raises(WireError, match="cannot be decompressed"):
        packing.unpack_signatures(replace(packed, data=packed.data[:-50]))

    assert (packing.unpack_signatures(packed) == expected).all()


def test_a_batch_has_a_limit_of_frames_and_is_timed_on_the_servers_clock():
    signatures = random_signatures(MAX_BATCH_FRAMES)
    (timed,) = packing.timed_signatures(Batch(1, 0.0, 100.0, signatures=(pack(signatures),)))
    assert timed["seen_s"] - signatures["seen_s"] == pytest.approx(100, abs=1e-3)
    with pytest.raises(WireError, match=f"limit of {MAX_BATCH_FRAMES} frames"):
        packing.timed_signatures(Batch(1, 0.0, signatures=(pack(signatures), pack(signatures[:1]))))


@given(seeds)
def test_points_come_back_exactly_and_have_one_length(seed):
    data = np.random.default_rng(seed).bytes(3 * POINTS + 2 * CHROMA_POINTS)
    assert packing.pack_points(packing.unpack_points(data)) == data
    with pytest.raises(WireError):
        packing.unpack_points(data[1:])


@given(
    st.lists(
        st.builds(Match, placements, st.integers(0, (1 << 32) - 1), errors),
        min_size=1,
        max_size=MAX_MATCHES,
    ),
    errors,
    errors,
)
def test_matches_come_back_exactly(best, others, chance):
    chroma = np.arange(2 * CHROMA_POINTS, dtype=np.uint8).reshape(2, -1)
    data = packing.pack_matches(Matches(tuple(best), others, chance, chroma))
    found = packing.unpack_matches(data)
    assert (found.best, found.others, found.chance) == (tuple(best), others, chance)
    assert (found.chroma == chroma).all()
    with pytest.raises(WireError):
        packing.unpack_matches(data[:-1])
