"""The parametric models against measured VQM, and what measuring motion costs.

Run as `python -m benchmarks.parametric`. The first run encodes for several minutes.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice, product

import numpy as np

from benchmarks.ladder import decoded, encode, print_table, scaled, sources
from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import mos, pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.parametric import curves
from rrvqm.parametric.estimate import Encoding, estimate_quality
from rrvqm.parametric.expected import expect
from rrvqm.parametric.fit import Point, fit_shape
from rrvqm.parametric.motion import clip_sad, sampled_sad
from rrvqm.parametric.scope import FORMATS, format_factor
from rrvqm.picture import Picture
from rrvqm.wire.messages import InputStats

FRAMES = 150
SCALED_MBPS = (0.1, 0.2, 0.35, 0.55, 0.9, 1.5, 2.5, 4, 8)
"""The ladder at SD. Other sizes divide it by their factor `a`, and stop at the papers' 50 kb/s."""
SIZES = {name: FORMATS[name] for name in ("sd", "cif", "qcif")}
SIZES["720p"] = VideoFormat(1280, 720, (25, 1))
PAPERS_SIZES = ("sd", "cif", "qcif")


@dataclass(frozen=True)
class Rung:
    """One encode of a bit-rate ladder, with its measured VQM."""

    source: str
    size: str
    codec: str
    sad: float
    bitrate_bps: float
    """The bit rate that the encoder produced, which may differ from the one asked for."""
    vqm: float

    @property
    def excess(self) -> float:
        stats = InputStats(SIZES[self.size], self.codec, self.bitrate_bps)
        return expect(stats, self.sad).excess(self.vqm)

    def error(self, content, model="g1070-2010") -> float:
        """The predicted MOS minus the measured one."""
        encoding = Encoding(self.codec, SIZES[self.size], content, model)
        return estimate_quality(encoding, self.bitrate_bps).mos - mos(self.vqm)


def slices(codec: SliceCodec, pictures: Iterator[Picture]):
    previous = None
    for index in range(FRAMES // codec.slice_frames):
        group = list(islice(pictures, codec.slice_frames))
        yield codec.decode(index, codec.extract(index, group, previous))
        previous = group[-1]


def measure() -> Iterator[Rung]:
    for source, (size, video) in product(sources(), SIZES.items()):
        clip = scaled(source, video, FRAMES)
        sad = clip_sad(clip)
        model = SliceCodec(FeatureSpec(video, "exact"))
        reference = list(slices(model, iter(clip)))
        codecs = ("mpeg2", "h264") if size in PAPERS_SIZES else ("h264",)
        for codec, scaled_mbps in product(codecs, SCALED_MBPS):
            asked_bps = round(scaled_mbps * 1e6 / format_factor(video))
            if asked_bps < 50_000:
                continue
            with Recording(str(encode(source.stem, clip, 25, codec, asked_bps))) as recording:
                pairs = zip(reference, slices(model, decoded(recording)), strict=True)
                vqm = pool([model.compare(*pair, None) for pair in pairs]).vqm
                yield Rung(source.stem, size, codec, sad, recording.stats().bitrate_bps, vqm)


def ladders(rungs: list[Rung]) -> list[list[Rung]]:
    return [list(group) for _, group in groupby(rungs, lambda r: (r.source, r.size, r.codec))]


def fitted_errors(rungs: list[Rung]) -> list[float]:
    errors = []
    for ladder in ladders(rungs):
        points = [Point(rung.bitrate_bps, mos(rung.vqm)) for rung in ladder]
        fit = fit_shape(points, ladder[0].codec, SIZES[ladder[0].size])
        errors += [rung.error(fit.shape) for rung in ladder]
    return errors


def describe(errors: list[float]) -> str:
    return f"{np.sqrt(np.mean(np.square(errors))):.2f} ({np.mean(errors):+.2f})"


def print_errors(rungs: list[Rung]) -> None:
    groups = {
        f"{codec} {size}": [r for r in rungs if (r.codec, r.size) == (codec, size)]
        for codec, size in product(("mpeg2", "h264"), PAPERS_SIZES)
    }
    groups["all of those"] = [r for r in rungs if r.size in PAPERS_SIZES]
    groups["h264 720p, extrapolated"] = [r for r in rungs if r.size == "720p"]
    rows = [
        [
            name,
            len(group),
            describe([r.error(curves.motion_class(r.sad)) for r in group]),
            describe([r.error(r.sad) for r in group]),
            describe([r.error(curves.motion_class(r.sad), "dmos-2009") for r in group]),
            describe(fitted_errors(group)),
        ]
        for name, group in groups.items()
    ]
    rows.append(['the papers\' own "MSE"', "over 1,500", 0.22, "", "0.11 to 0.25", "0.02 to 0.07"])
    print("Predicted less measured MOS: RMS (mean). Divide by 4 for VQM.\n")
    print_table(["Encodes", "Count", "2010, class", "2010, SAD", "2009", "2010, fitted"], rows)


def print_excess(rungs: list[Rung]) -> None:
    rows = []
    for name, lowest, highest in (("under 0.2", 0, 0.2), ("0.2 and over", 0.2, 2)):
        group = [rung for rung in rungs if lowest <= rung.vqm < highest]
        spread = np.percentile([rung.excess for rung in group], [0, 50, 100])
        plain = max(rung.error(rung.sad) / 4 for rung in group)
        rows.append([name, len(group), *(f"{value:+.2f}" for value in (*spread, plain))])
    print("The excess VQM of these encodes, none of which is damaged.\n")
    print_table(
        ["Measured VQM", "Count", "Least", "Median", "Most", "Most, with no least SAD"], rows
    )


def best_rms(ladder: list[Rung], candidates) -> float:
    """Each candidate is a list of curves, which are mixed linearly to fit the ladder's MOS - 1."""
    wanted = np.array([mos(rung.vqm) - 1 for rung in ladder])
    errors = []
    for terms in candidates:
        columns = np.array([[term(r.bitrate_bps / 1e6) - 1 for term in terms] for r in ladder])
        weights = np.linalg.lstsq(columns, wanted)[0]
        errors.append(np.sqrt(np.mean((columns @ weights - wanted) ** 2)))
    return min(errors)


def print_compared_curves(rungs: list[Rung]) -> None:
    g1070 = [
        [lambda b, v4=v4, v5=v5: curves.mos_g1070(b, 1, v4, v5)]
        for v4, v5 in product(np.geomspace(0.01, 3, 120), np.geomspace(0.3, 4, 60))
    ]
    tv_model = [
        [
            lambda b, a2=a2: curves.mos_tv_model(b, 1, a2, 0),
            lambda b, a2=a2: curves.mos_tv_model(b, 0, a2, 1),
        ]
        for a2 in np.geomspace(0.05, 20, 200)
    ]
    chosen = ladders([r for r in rungs if (r.codec, r.size) == ("mpeg2", "sd")])
    worst = [max(best_rms(ladder, curve) for ladder in chosen) for curve in (g1070, tv_model)]
    rows = [["ours, RMS in MOS", *(f"{e:.3f}" for e in worst)], ["the paper's", "0.050", "0.079"]]
    print_table(["Fitted to each SD MPEG-2 clip, worst", "G.1070", "T-V model"], rows)


def print_motion(rungs: list[Rung]) -> None:
    sad = {(rung.source, rung.size): f"{rung.sad:.2f}" for rung in rungs}
    rows = []
    for source in sources():
        clip = scaled(source, SIZES["sd"], FRAMES)
        live = [sampled_sad(*clip[n * 5 + n % 5 :][:2], n) for n in range(FRAMES // 5 - 1)]
        by_size = [sad[source.stem, size] for size in SIZES]
        rows.append([source.stem, *by_size, f"{np.mean(live):.2f}", f"{clip_sad(clip[::2]):.2f}"])
    print_table(["SAD per pixel", *SIZES, "sd, live sample", "sd, half the frame rate"], rows)


def print_cost() -> None:
    rows = []
    for video in (FORMATS["cif"], VideoFormat(1920, 1080, (25, 1))):
        clip = scaled(sources()[0], video, 20)
        sampled_sad(clip[0], clip[1], 0)
        start = time.process_time()
        for seed in range(1000):
            sampled_sad(clip[seed % 19], clip[seed % 19 + 1], seed)
        each_ms = time.process_time() - start
        rows.append([f"{video.width}x{video.height}", f"{each_ms:.2f}", f"{each_ms * 0.5:.2f}%"])
    print_table(["Live SAD", "CPU ms a sample", "Of one core, at 5 a second"], rows)


def main() -> None:
    rungs = list(measure())
    print_errors(rungs)
    print_excess(rungs)
    print_compared_curves(rungs)
    print_motion(rungs)
    print_cost()


if __name__ == "__main__":
    main()
