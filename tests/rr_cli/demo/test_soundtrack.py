import numpy as np

from rr_cli.demo.soundtrack import SAMPLE_RATE_HZ, Soundtrack


def test_a_sample_depends_only_on_its_seed_and_number():
    whole, again = Soundtrack(1).samples(0, 200_000), Soundtrack(1)
    for first, end in (150_000, 200_000), (47_999, 48_001), (0, 48_000), (7, 7):
        assert np.array_equal(again.samples(first, end), whole[first:end])
    assert not np.array_equal(Soundtrack(2).samples(0, 200_000), whole)


def test_there_is_silence_before_the_start():
    samples = Soundtrack().samples(-60_000, 48_000)
    assert (samples.shape, samples[:60_000].any(), samples.any()) == ((108_000, 2), False, True)


def test_it_never_clips_or_pauses_and_its_loudness_does_not_repeat():
    samples = Soundtrack().samples(0, 60 * SAMPLE_RATE_HZ).astype(np.float32)
    assert np.abs(samples).max() < 2**14
    envelope = samples.reshape(6000, -1).std(axis=1)
    assert envelope.reshape(-1, 50).max(axis=1).min() > 100
    windows = np.lib.stride_tricks.sliding_window_view(envelope, 500)
    assert max(np.corrcoef(windows[0], other)[0, 1] for other in windows[20::3]) < 0.6
