from rr_agent.relay_size import RelaySize
from rrvqm.wire.relay import MAX_RELAY_BYTES


def waits_s(size, rate_bps, count):
    """How long each relay takes, when there is always more to fetch."""
    found = []
    for _ in range(count):
        found.append(8 * size.max_bytes / rate_bps + 0.1)
        size.observe(found[-1])
    return found


def test_relays_shrink_to_fit_a_thin_link_and_grow_again_with_it():
    size = RelaySize()
    assert max(waits_s(size, 100_000, 20)[3:]) < 2 and size.is_link_thin
    waits_s(size, 20_000_000, 8)
    assert (size.max_bytes, size.is_link_thin) == (MAX_RELAY_BYTES, False)


def test_one_outage_is_not_taken_for_a_thin_link():
    size = RelaySize()
    size.observe(30.0)
    assert not size.is_link_thin
