import numpy as np
import pytest

from rr_cli.demo.scene import SAMPLE_RATE_HZ, Scene, Soundtrack


@pytest.mark.parametrize("size", [(17, 19), (64, 48), (48, 200), (353, 289)])
def test_any_size_stays_on_the_studio_scale(size):
    scene = Scene(*size)
    for number in range(0, 3000, 97):
        picture = scene.picture(number)
        assert ((picture.width, picture.height), picture.chroma_step) == (size, (2, 2))
        assert all(16 <= p.min() <= p.max() <= 235 for p in (picture.y, picture.cb, picture.cr))


def test_a_picture_depends_only_on_its_seed_and_number():
    first, again, other = (Scene(96, 64, seed=seed) for seed in (1, 1, 2))
    first.picture(3)
    assert np.array_equal(first.picture(9).y, again.picture(9).y)
    assert np.abs(first.picture(9).y.astype(int) - other.picture(9).y).mean() > 10


def test_it_never_stands_still_and_does_not_repeat():
    scene = Scene(96, 64)
    lumas = np.stack([scene.picture(number).y for number in range(2000)]).astype(np.int16)
    assert np.abs(np.diff(lumas, axis=0)).mean(axis=(1, 2)).min() > 1.5
    for number in range(0, 2000, 250):
        distance = np.abs(lumas - lumas[number]).mean(axis=(1, 2))
        assert distance[np.abs(np.arange(2000) - number) > 25].min() > 8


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
