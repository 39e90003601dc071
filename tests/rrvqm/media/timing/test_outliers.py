import pytest

from rrvqm.media.timing.outliers import OutlierFilter
from tests.rrvqm.media.checks import places, remux
from tests.support.video import read_frames, write_clip


def mended(numbers):
    outliers = OutlierFilter()
    ready = [pair for at, n in enumerate(numbers) for pair in outliers.add(at, n / 25, 1 / 25)]
    ready += outliers.release()
    assert [at for at, _ in ready] == list(range(len(numbers)))
    return [round(stamp * 25, 6) for _, stamp in ready]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("error", [-9000, -3, -1, -0.5, 0.5, 1, 2, 3, 100, 9000])
def test_outliers_are_put_back_in_line(error, count):
    assert mended([n + error * (4 <= n < 4 + count) for n in range(12)]) == list(range(12))


@pytest.mark.parametrize(
    "numbers",
    [
        [0, 1, 5, 6, 7, 8, 9],
        [0, 2, 4, 5, 9, 11, 12, 20],
        [0, 1, 2, 1, 2, 3, 4, 5, 6],
        [0, 1, 2, 2, 3, 4, 5, 6],
        [0, 0.5, 1, 1.5, 2, 2.5, 3],
        [0, 1.6, 2.1, 3.9, 4.4, 6],
    ],
)
def test_gaps_splices_and_variable_rates_are_left_alone(numbers):
    assert mended(numbers) == numbers


def test_an_outlier_among_uneven_steps_shifts_no_other_frame():
    assert mended([0, 1.7, 9, 4.1, 5.5]) == [0, 1.7, 2.9, 4.1, 5.5]


def test_even_steps_are_not_held_back():
    outliers = OutlierFilter()
    assert all(outliers.add(n, n / 25, 1 / 25) == [(n, n / 25)] for n in range(5))


@pytest.mark.parametrize("at", [1, 8, 30])
@pytest.mark.parametrize("suffix", ["ts", "mkv", "mp4"])
def test_an_outlier_in_a_file_with_b_frames(tmp_path, clip, suffix, at):
    def delay_one(packets):
        packets[at].pts += 3 * 3600
        return packets

    source = write_clip(tmp_path / "a.ts", clip, crf=20)
    assert places(read_frames(remux(source, tmp_path / f"b.{suffix}", delay_one))) == [*range(40)]
