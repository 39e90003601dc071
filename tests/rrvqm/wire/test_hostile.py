"""The fuzzer's targets on seeded input. Each raises if anything but `WireError` comes out."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import hostile


def test_the_targets_reach_real_work_when_nothing_is_corrupted():
    assert len(hostile.conversation(b"")) >= 4
    assert hostile.guidance(b"") >= 3


@pytest.mark.parametrize("target", hostile.TARGETS)
@given(data=st.binary(min_size=64, max_size=128))
def test_hostile_input_is_taken_or_refused(target, data):
    hostile.TARGETS[target](data)
