from dataclasses import replace

from rr_cli.demo.display import Display, Row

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
