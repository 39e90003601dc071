from dataclasses import replace
from types import SimpleNamespace

import pytest
from rich.text import Text

from rr_cli.demo.display import Display, Row
from rrvqm.client import Audio

BAD = Row("troubled", "locked", 1.02, 1.0, "bad", (None, 0.1, 1.02), ("poor_quality",))


def test_plain_lines_tell_each_change_once(capsys):
    with Display() as display:
        for time_s, rows in enumerate([[BAD], [], [replace(BAD, vqm=None, rating="", alerts=())]]):
            display.update(time_s, "starved", rows, {"1": "Blur at troubled."} if rows else None)
    assert capsys.readouterr().out.splitlines() == [
        "   0 s  starved",
        "   0 s  alert firing: poor_quality on troubled",
        "   0 s  incident: Blur at troubled.",
        "   0 s  troubled    locked    VQM 1.020  MOS 1.00  bad",
        "   2 s  alert resolved: poor_quality on troubled",
        "   2 s  troubled    locked    no score",
    ]


def test_a_terminal_gets_a_table(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with Display() as display:
        display.update(0, "starved", [BAD])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("Receiver", "1.020", " ▁█", "poor_quality"))


@pytest.mark.parametrize(
    ("state", "audio", "stale", "shown"),
    [
        ("present", Audio(399.8), False, "+400 ms"),
        ("present", Audio(-0.2), False, "+0 ms"),
        ("present", Audio(399.8), True, "present"),
        ("present", Audio(), False, "present"),
        ("present", None, False, "present"),
        ("lost", Audio(0.0), False, "lost"),
        ("mismatch", Audio(), False, "wrong"),
        ("off", None, False, ""),
    ],
)
def test_sound_is_shown_as_its_offset_or_else_its_state(state, audio, stale, shown):
    score = SimpleNamespace(vqm=0.1, mos=4.6, rating="excellent", audio=audio)
    receiver = SimpleNamespace(receiver="a", state="locked", sparkline=(), alerts=(), score=score)
    receiver.audio_state, receiver.stale = state, stale
    assert Row.of(receiver).sound == shown


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_widest_row_fits_80_columns(capsys, monkeypatch, is_terminal):
    monkeypatch.setenv("COLUMNS", "80")
    if is_terminal:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
    alerts = "degraded_quality", "audio_late"
    row = Row("letterboxed", "no_signal", 0.1, 4.6, "excellent", (0.1,) * 12, alerts, "+400 ms")
    with Display() as display:
        display.update(0, "late", [row])
    lines = Text.from_ansi(capsys.readouterr().out).plain.splitlines()
    assert max(map(len, lines)) <= 80 and "…" not in "".join(lines)
    assert any("letterboxed no_signal" in line and "+400 ms" in line for line in lines)
