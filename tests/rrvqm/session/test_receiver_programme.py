"""A small part of `benchmarks/programme.py`: mixed programme, really compressed, watched live."""

import numpy as np
import pytest

from benchmarks.programme import healthy_span
from tests.support.chain_faults import FAULTS, fault_trial


@pytest.mark.parametrize("chain", ["25_at_50", "film_at_59.94", "half_rate"])
def test_healthy_programme_raises_no_event_under_a_cadence(chain):
    span = healthy_span(chain, np.random.default_rng(0), length_s=16)

    assert span.events == []
    assert np.mean(span.coverages) >= 0.9


def test_faults_are_found_under_a_cadence():
    assert fault_trial("25_at_60", np.random.default_rng(0)) == dict.fromkeys(FAULTS)
