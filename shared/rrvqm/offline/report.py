"""The table that `rrvqm compare` prints."""

from collections.abc import Sequence

from msgspec import structs

from rrvqm.comparison import Comparison, Failure, OverallCalibration, Unscored
from rrvqm.geometry import Geometry, Region
from rrvqm.schema import Audio, Calibration, Event, Score

MEANINGS = {
    "si_loss": "blur",
    "hv_loss": "blur of horizontal and vertical edges",
    "hv_gain": "blocking",
    "chroma_spread": "colour changes",
    "si_gain": "sharpening, which helps",
    "ct_ati_gain": "noise and moving errors",
    "chroma_extreme": "local colour errors",
}
_BAR_COLUMNS = 20
_LEAST_FULL_BAR_VQM = 0.1
"""A full bar stands for at least this cost, so that the small costs of good video look small."""
_MAX_LISTED_LINES = 20
"""Longer lists of events or unscored stretches are cut, so that the score stays on the screen."""

_Row = tuple[str, str]
"""A label and its text."""


def describe(result: Comparison, failures: Sequence[Failure] = ()) -> str:
    """The score, what each of the model's parameters cost, and how the videos were aligned."""
    error = f" +/- {result.vqm_error:.3f}" if result.vqm_error is not None else ""
    lines = [f"VQM {result.vqm:.3f}{error}   MOS {result.mos:.2f}   {result.rating}", ""]
    if failures:
        lines[0] += f"   FAILS: {', '.join(dict.fromkeys(each.kind for each in failures))}"
    lines.append(f"{'Parameter':<15}{'Value':>9}{'Cost':>8}  {'':<{_BAR_COLUMNS}}  What it sees")
    shares = cost_shares(result.contributions)
    for name, cost in result.contributions.items():
        bar = ("#" * round(_BAR_COLUMNS * shares[name])).ljust(_BAR_COLUMNS)
        value = result.parameters[name]
        lines.append(f"{name:<15}{value:>9.4f}{cost:>8.3f}  {bar}  {MEANINGS[name]}")
    lines.append("")
    return "\n".join(lines + _lines(_rows(result)) + failure_lines(failures))


def failure_lines(failures: Sequence[Failure]) -> list[str]:
    return _lines(_listed("Fails", list(map(str, failures))))


def _lines(rows: list[_Row]) -> list[str]:
    return [f"{label:<13}{text}" for label, text in rows]


def cost_shares(contributions: dict[str, float]) -> dict[str, float]:
    """How much of its bar each cost fills, from 0 to 1."""
    largest = max(_LEAST_FULL_BAR_VQM, *contributions.values())
    return {name: max(cost, 0) / largest for name, cost in contributions.items()}


def _rows(result: Comparison) -> list[_Row]:
    first, end = result.source_frames
    scored = f"frames {first} to {end - 1}, {result.window_s:g} s, coverage {result.coverage:.0%}"
    rows = [("Scored", scored), *_listed("Not scored", list(map(unscored_text, result.unscored)))]
    if result.cause:
        rows.insert(0, ("Cause", result.cause))
    if result.timeline:
        worst = max(result.timeline, key=lambda score: score.vqm)
        rows.append(("Worst window", score_text(worst)))

    found, rates = result.calibration, result.bandwidth
    sent = f"source {rates.source_kbps:,.0f}, destination {rates.destination_kbps:,.0f}"
    rows += [
        *sound_rows(result),
        *size_rows(result),
        *calibration_rows(found),
        ("Bandwidth", f"{sent} kb/s as {result.profile}"),
        *(("Warning", warning) for warning in found.warnings),
    ]
    for label, events in ("Event", result.events), ("In reference", result.source_events):
        rows += _listed(label, list(map(event_text, events)))
    return rows


def score_text(score: Score) -> str:
    text = f"VQM {score.vqm:.3f}, ending at {score.time:.1f} s"
    return f"{text}: {score.cause}" if score.cause else text


def sound_rows(result: Comparison) -> list[_Row]:
    """There are none if the reference has no sound."""
    if (audio := result.audio) is None:
        return []
    text = lip_sync_text(audio)
    if worst := worst_lip_sync(result):
        text += f"; at {worst[0]:.1f} s, {lip_sync_text(worst[1])}"
    change_db = audio.loudness_change_db
    loudness = "not measured" if change_db is None else f"{round(change_db, 1) + 0:+.1f} dB"
    return [("Lip-sync", text), ("Loudness", loudness)]


def lip_sync_text(audio: Audio, when: str = "") -> str:
    if audio.offset_ms is None:
        return f"not measured: {audio.reason}"
    side = "late" if audio.offset_ms > 0 else "early"
    text = f"sound {abs(audio.offset_ms):.0f} ms {side}" if round(audio.offset_ms) else "in step"
    return text + when + ", which viewers do not accept" * audio.is_out_of_step


def worst_lip_sync(result: Comparison) -> tuple[float, Audio] | None:
    """When the sound was furthest out of step, if the overall offset does not show that."""
    if result.audio is None or result.audio.is_out_of_step:
        return None
    found = ((score.time, score.audio) for score in result.timeline if score.audio)
    out_of_step = [(time_s, audio) for time_s, audio in found if audio.is_out_of_step]
    return max(out_of_step, key=lambda pair: abs(pair[1].offset_ms or 0.0), default=None)


def size_rows(result: Comparison) -> list[_Row]:
    """There are none if the reference was scored at its own size."""
    own = "{}x{}".format(*result.reference_size)
    scored = f"{result.format.width}x{result.format.height}"
    text = f"{scored}, scaled from {own}; pins and regions are in the smaller size's pixels"
    return [] if own == scored else [("Size", text)]


def calibration_rows(found: OverallCalibration) -> list[_Row]:
    delay = f"{found.delay_frames:g} frames ({found.delay_s:.3f} s)"
    flags = [name for name in ("reframed", "uncertain", "delay_ambiguous") if getattr(found, name)]
    return [
        ("Delay", ", ".join([delay, *flags]).replace("_", " ")),
        ("Shift", f"{found.shift_x} right, {found.shift_y} down"),
        *picture_rows(found),
        ("Levels", f"gain {found.gain:.3f}, offset {found.offset:.1f}"),
        ("Valid region", _sides(found.valid_region)),
    ]


def picture_rows(found: Calibration) -> list[_Row]:
    """The geometry, scan and ignored rectangles. There are no rows for an untouched picture."""
    rows = []
    if found.geometry is not None and (found.framing or "geometry" in found.pinned):
        rows.append(("Geometry", f"{found.framing or 'pinned'} ({_sides(found.geometry)})"))
    if found.scan:
        rows.append(("Scan", found.scan))
    return rows + [("Ignored", _sides(region)) for region in found.ignored]


def _sides(rectangle: Region | Geometry) -> str:
    places = structs.asdict(rectangle)
    return ", ".join(f"{side} {round(place, 2) + 0:g}" for side, place in places.items())


def _listed(label: str, texts: list[str]) -> list[_Row]:
    rows = [(label, text) for text in texts[:_MAX_LISTED_LINES]]
    if len(texts) > _MAX_LISTED_LINES:
        rows.append(("", f"and {len(texts) - _MAX_LISTED_LINES} more: see --json"))
    return rows


def unscored_text(part: Unscored) -> str:
    amount = f"{'at least ' if part.at_least else ''}{part.seconds:.2f} s"
    name = "reference" if part.input == "reference" else "processed video"
    return f"{amount} of the {name}, from {max(part.start, 0):.2f} s: {part.reason}"


def event_text(event: Event) -> str:
    text = f"{event.type} at {event.start:.2f} s"
    if event.end is not None and event.end != event.start:
        text += f" for {event.end - event.start:.2f} s"
    return f"{text}: {event.detail}" if event.detail else text
