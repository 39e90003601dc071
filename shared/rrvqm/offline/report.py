"""A comparison as a person reads it."""

from typing import Any

_MEANINGS = {
    "si_loss": "blur",
    "hv_loss": "blur of level and upright edges",
    "hv_gain": "blocking",
    "chroma_spread": "colour changes",
    "si_gain": "sharpening, which helps",
    "ct_ati_gain": "noise and moving errors",
    "chroma_extreme": "local colour errors",
}
_BAR = 20
_MOST_LISTED = 20


def describe(result: dict[str, Any]) -> str:
    """Takes the document of `compare --json`."""
    error = f" +/- {result['vqm_error']:.3f}" if result["vqm_error"] is not None else ""
    lines = [f"VQM {result['vqm']:.3f}{error}   MOS {result['mos']:.2f}   {result['rating']}", ""]
    lines.append(f"{'Parameter':<15}{'Value':>9}{'Cost':>8}  {'':<{_BAR}}  What it sees")
    largest = max(0.1, *result["contributions"].values())
    for name, cost in result["contributions"].items():
        bar = "#" * round(_BAR * max(cost, 0) / largest)
        value = result["parameters"][name]
        lines.append(f"{name:<15}{value:>9.4f}{cost:>8.3f}  {bar:<{_BAR}}  {_MEANINGS[name]}")
    lines.append("")
    lines += [f"{label:<13}{text}" for label, text in _facts(result)]
    return "\n".join(lines)


def _facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    found, rates = result["calibration"], result["bandwidth"]
    first, end = result["source_frames"]
    scored = f"frames {first} to {end - 1}, {result['window_s']:g} s"
    delay = f"{found['delay_frames']:g} frames ({found['delay_s']:.3f} s)"
    marks = [name for name in ("reframed", "uncertain", "delay_ambiguous") if found[name]]
    region = ", ".join(f"{side} {place}" for side, place in found["valid_region"].items())
    sent = f"source {rates['source_kbps']:,.0f}, destination {rates['destination_kbps']:,.0f}"
    facts = [
        ("Scored", f"{scored}, coverage {result['coverage']:.0%}"),
        ("Delay", ", ".join([delay, *marks]).replace("_", " ")),
        ("Shift", f"{found['shift_x']} right, {found['shift_y']} down"),
        ("Levels", f"gain {found['gain']:.3f}, offset {found['offset']:.1f}"),
        ("Valid region", region),
        ("Bandwidth", f"{sent} kb/s as {result['profile']}"),
    ]
    if result["timeline"]:
        worst = max(result["timeline"], key=lambda score: score["vqm"])
        facts.insert(
            1, ("Worst window", f"VQM {worst['vqm']:.3f}, ending at {worst['time']:.1f} s")
        )
    facts[1:1] = _listed("Not scored", [_unscored(part) for part in result["unscored"]])
    facts += [("Warning", warning) for warning in found["warnings"]]
    for label, events in ("Event", result["events"]), ("In reference", result["source_events"]):
        facts += _listed(label, [_event(event) for event in events])
    return facts


def _listed(label: str, texts: list[str]) -> list[tuple[str, str]]:
    facts = [(label, text) for text in texts[:_MOST_LISTED]]
    if len(texts) > _MOST_LISTED:
        facts.append(("", f"and {len(texts) - _MOST_LISTED} more: see --json"))
    return facts


def _unscored(part: dict[str, Any]) -> str:
    amount = f"{'at least ' if part['at_least'] else ''}{part['seconds']:.2f} s"
    name = "reference" if part["input"] == "reference" else "processed video"
    return f"{amount} of the {name}, from {max(part['start'], 0):.2f} s: {part['reason']}"


def _event(event: dict[str, Any]) -> str:
    length_s = event["end"] - event["start"]
    text = f"{event['type']} at {event['start']:.2f} s" + (
        f" for {length_s:.2f} s" if length_s else ""
    )
    return f"{text}: {event['detail']}" if event["detail"] else text
