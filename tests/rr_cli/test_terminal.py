import sys

from rr_cli import terminal
from rrvqm import Progress


def test_a_log_gets_a_line_only_when_one_is_due(capsys, monkeypatch):
    with terminal.frame_progress() as report:
        report(Progress("aligning", 5, 100))
    monkeypatch.setattr(terminal, "_LOG_EVERY_S", 0.0)
    with terminal.frame_progress() as report:
        report(Progress("scoring", 10, 100))
        report(Progress("scoring", 15, None))

    assert capsys.readouterr() == ("", "scoring: frame 10 of 100\nscoring: frame 15\n")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.frame_progress() as report:
        report(Progress("scoring", 10, 100))

    printed = capsys.readouterr()
    assert (printed.out, "scoring" in printed.err, "10/100" in printed.err) == ("", True, True)
