"""The report's sections, and the document around them."""

from collections import defaultdict
from collections.abc import Sequence
from importlib import metadata, resources
from xml.etree.ElementTree import Element, tostring

from rrvqm.comparison import Comparison
from rrvqm.offline import report
from rrvqm.offline.html_report.figures import first_pictures, timeline, worst_moments
from rrvqm.offline.html_report.markup import clock, facts, section, table, tag
from rrvqm.offline.review import Review, Second
from rrvqm.session.cause import PACKET_LOSS

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_LISTED = 200
"""Longer lists of events or unscored stretches are cut. The chart still shows them all."""
_NOTABLE_UNSCORED_S = 1.0
"""The verdict warns of this much unscored video. Less is lost at the ends of any comparison."""


def html_report(review: Review) -> bytes:
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{review.names[1]}: video quality report"),
        tag("link", rel="icon", href="data:,"),
        tag("style", style),
    )
    names = facts(zip(("Reference", "Processed"), review.names, strict=True))
    footer = (
        f"Made by rrvqm {metadata.version('rrvqm')} with the NTIA General Model. VQM is 0 for no "
        "impairment, and about 1 for the worst."
    )
    main = tag("main", tag("header", tag("h1", "Video quality report"), names), *_sections(review))
    page = tag("html", head, tag("body", main, tag("footer.muted", footer)), lang="en")
    # A file's name need not be valid Unicode.
    return f"<!DOCTYPE html>\n{tostring(page, 'unicode', 'html')}\n".encode(errors="replace")


def _sections(review: Review) -> list[Element | None]:
    if (result := review.result) is None:
        verdict = tag(
            "section.verdict", tag("h2", "Nothing could be scored"), tag("p", review.failure)
        )
        return [verdict, first_pictures(review.first_pictures)]
    if review.is_calibrated:
        rows = report.calibration_rows(result.calibration)
    else:
        rows = [("Calibration", "none: frames were paired in order, and only resized")]
        rows += report.picture_rows(result.calibration)
    rows.append(("Scored as", f"{result.format}, profile {result.profile}"))
    events = [report.event_text(event) for event in result.events]
    events += [f"in the reference, {report.event_text(event)}" for event in result.source_events]
    return [
        _verdict(result, review.seconds),
        timeline(review.seconds, review.moments),
        section("Causes", tag("div.columns", _causes(review.seconds), _parameters(result))),
        worst_moments(review.moments, review.seconds),
        section("Sound", facts(report.sound_rows(result))) if result.audio else None,
        section("Calibration", facts(rows)),
        _listed("Events", events),
        _listed("Not scored", [report.unscored_text(part) for part in result.unscored]),
    ]


def _verdict(result: Comparison, seconds: Sequence[Second]) -> Element:
    def figure(name: str, value: str, note: str) -> Element:
        return tag("div", tag("span.muted", name), tag("strong", value), tag("small", note))

    error = "" if result.vqm_error is None else f" ±{result.vqm_error:.3f}"
    figures = [
        figure("VQM", f"{result.vqm:.3f}", f"overall{error}"),
        figure("MOS", f"{result.mos:.2f}", "of 5"),
        figure("Coverage", f"{result.coverage:.0%}", f"of {result.window_s:g} s in common"),
    ]
    cautions = []
    if scores := [second.rolling for second in seconds if second.rolling is not None]:
        worst = max(result.timeline or scores, key=lambda score: score.vqm)
        figures.insert(
            1, figure("Worst window", f"{worst.vqm:.3f}", f"ending at {clock(worst.time, 1)}")
        )
        if worst.rating != result.rating and worst.vqm > result.vqm:
            loss = f", from {PACKET_LOSS}" if worst.cause == PACKET_LOSS else ""
            cautions.append(f"at its worst it is {worst.rating}{loss}")
    cautions += _cautions(result)
    rating = result.rating.capitalize()
    return tag(
        f"section.verdict.{result.rating}",
        tag("h2", f"{rating}: {result.cause}" if result.cause else rating),
        tag("div.figures", *figures),
        *(tag("p.caution", f"Note: {text}.") for text in cautions),
    )


def _cautions(result: Comparison) -> list[str]:
    """What the overall score does not show."""
    texts = []
    if types := sorted({event.type.replace("_", " ") for event in result.events}):
        texts.append(f"the processed video has events: {', '.join(types)}")
    worst = report.worst_lip_sync(result)
    if (audio := worst[1] if worst else result.audio) and audio.is_out_of_step:
        texts.append(f"{'part of it has' if worst else 'it has'} {report.lip_sync_text(audio)}")
    for side, name in ("reference", "reference"), ("processed", "processed video"):
        left_s = sum(part.seconds for part in result.unscored if part.input == side)
        if left_s >= _NOTABLE_UNSCORED_S:
            texts.append(f"{left_s:.1f} s of the {name} could not be scored")
    if result.calibration.uncertain:
        texts.append("the alignment is uncertain")
    return [*texts, *result.calibration.warnings, *result.input_warnings]


def _causes(seconds: Sequence[Second]) -> Element:
    scores = defaultdict[str, list[float]](list)
    for second in seconds:
        if second.vqm is not None:
            scores[second.fault or "no damage to name"].append(second.vqm)
    rows = [
        (cause, str(len(vqms)), f"{max(vqms):.2f}")
        for cause, vqms in sorted(scores.items(), key=lambda item: -max(item[1]))
    ]
    if unmeasured := sum(second.vqm is None for second in seconds):
        rows.append(("not measured", str(unmeasured), ""))
    return table(("Cause of each second", "Seconds", "Worst VQM"), rows)


def _parameters(result: Comparison) -> Element:
    shares = report.cost_shares(result.contributions)
    rows = (
        (
            tag("span", report.MEANINGS[name], " ", tag("small", name)),
            f"{cost:+.3f}",
            tag("span.bar", tag("i", style=f"width:{shares[name]:.0%}")),
        )
        for name, cost in result.contributions.items()
    )
    return table(("What the model sees overall", "Adds", "Share"), rows)


def _listed(title: str, texts: list[str]) -> Element | None:
    if len(texts) > _MAX_LISTED:
        texts = [*texts[:_MAX_LISTED], f"and {len(texts) - _MAX_LISTED} more: see --json"]
    return section(title, tag("ul", *(tag("li", text) for text in texts))) if texts else None
