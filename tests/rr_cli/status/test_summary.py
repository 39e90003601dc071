"""The levels, the order and the text of a status, from answers such as a server gives."""

from datetime import UTC, datetime
from types import SimpleNamespace as Record

import pytest

from rr_cli.status.summary import summarise
from rr_cli.status.text import lines
from rr_cli.terminal import printable
from rrvqm.schema import Audio

FIRING = Record(rule="poor_quality", state="firing", silenced=False)
PENDING = Record(rule="freeze", state="pending", silenced=False)


def agent(name=None, vqm=None, health="good", reason="", audio=None, **changes):
    score = None if vqm is None else Record(vqm=vqm, audio=audio)
    fields = {"receiver": name, "state": "locked" if name else "live", "score": score}
    fields |= {"stale": False, "stopped": False, "alerts": [], "labels": {}}
    fields |= {"health": Record(class_=health, reason=reason)}
    return Record(**fields | {"upstream_problem": None, "audio_state": "off"} | changes)


def channel(name, *receivers, source=None):
    return Record(channel=name, source=source or agent(), receivers=receivers)


def incident(**changes):
    fields = {"id": "i", "channel": "news", "state": "open", "severity": "critical"}
    fields |= {"start": datetime(2026, 1, 2, tzinfo=UTC), "summary": "", "silenced": False}
    return Record(**fields | {"acknowledgement": None} | changes)


@pytest.mark.parametrize(
    ("receiver", "expected"),
    [
        (agent("a", 0.1), ("good", 0.1, "")),
        (agent("a", 0.5, "degraded", "blur"), ("degraded", 0.5, "blur")),
        (agent("a", 0.1, "no_signal", "no signal", state="no_signal"), ("bad", None, "no signal")),
        (agent("a", 0.1, "not_measured", "stale", stale=True), ("not_measured", None, "stale")),
        (agent("a", 0.1, "unheard_of", state="unheard_of"), ("not_measured", None, "")),
        (agent("a", 0.1, "stopped", state="offline", stopped=True), ("stopped", None, "")),
    ],
)
def test_the_level_is_the_servers_and_only_a_current_score_is_shown(receiver, expected):
    [found] = summarise([channel("news", receiver)], [], []).channels[0].receivers

    assert (found.level, found.vqm, found.cause) == expected


def test_only_a_channel_with_sound_has_a_column_for_it():
    heard = agent("heard", 0.1, audio=Audio(12.0, -0.01), audio_state="present")
    tap = agent("tap", 0.1, audio_state="never")
    silent = agent(health="degraded", reason="silence", audio_state="lost")
    channels = [channel("news", heard, tap, source=silent), channel("mute", tap)]

    assert list(lines(summarise(channels, [], []), everything=False))[2:] == [
        "news (source live), 2 receivers: 2 good",
        "  RECEIVER  LEVEL     STATE   VQM   SOUND            ALERTS  CAUSE",
        "  (source)  degraded  live    -     lost             -       silence",
        "  heard     good      locked  0.10  +12 ms, +0.0 dB  -",
        "  tap       good      locked  0.10  none             -",
        "",
        "mute (source live), 1 receiver: 1 good",
        "  RECEIVER  LEVEL  STATE   VQM   ALERTS  CAUSE",
        "  tap       good   locked  0.10  -",
    ]


def test_the_worst_comes_first_and_only_firing_alerts_count():
    receivers = [
        agent("lost", health="no_signal", state="no_signal"),
        agent("bad", 0.9, "bad", alerts=[FIRING, PENDING]),
        agent("poor", 0.7, "bad"),
        agent("fair", 0.5, "degraded"),
        agent("alerting", 0.1, alerts=[FIRING]),
        agent("unmeasured", health="not_measured"),
        agent("good", 0.3),
        agent("stopped", health="stopped", stopped=True),
    ]
    channels = [
        channel("well", agent("a", 0.1)),
        channel("mixed", *receivers[::-1]),
        channel("off_air", source=agent(health="bad", state="offline", alerts=[FIRING])),
    ]
    incidents = [incident(state="acknowledged"), incident(severity="warning"), incident()]
    status = summarise(channels, incidents, [])

    assert [one.channel for one in status.channels] == ["mixed", "off_air", "well"]
    assert [one.receiver for one in status.channels[0].receivers] == [r.receiver for r in receivers]
    assert (status.firing, status.incidents) == (3, incidents[::-1])


@pytest.mark.parametrize("channel_count", [1, 20, 1000])
def test_a_thousand_receivers_fit_in_a_few_screens_and_all_are_counted(channel_count):
    bad = {"health": "bad", "alerts": [FIRING], "upstream_problem": "a loop"}
    receivers = [agent(f"r{n}", 0.9, **bad) for n in range(1000 // channel_count)]
    channels = [channel(f"c{n}", *receivers) for n in range(channel_count)]
    status = summarise(channels, [incident()] * channel_count, [])
    short, whole = (list(lines(status, everything=flag)) for flag in (False, True))

    assert short[0] == "1,000 alerts firing. 1,000 receivers: 1,000 bad."
    assert len(short) < 140
    assert "  and 990 more problems" in short
    assert sum("poor_quality" in line for line in whole) == 1000


def test_a_servers_text_cannot_drive_the_terminal():
    hostile = "\x1b[2J\x9b31m\r\n\x07\u202e[bold]a"
    taken = Record(by=hostile, comment=hostile)
    failing = Record(name=hostile, state="failing", cause=hostile, queued=1, dropped=0)
    receiver = agent(hostile, reason=hostile, upstream_problem=hostile)
    incidents = [incident(summary=hostile, acknowledgement=taken)]
    status = summarise([channel(hostile, receiver)], incidents, [failing])
    text = "".join(map(printable, lines(status, everything=False)))

    assert text.isprintable()
    assert text.count("[bold]a") == 11
