"""The health of an agent whose record is made up on the spot."""

import msgspec

from rr_server.alerting import health
from rr_server.clock import Calendar
from rr_server.fleet.records import LinkRecord, Record, StoredAgent
from rr_server.subject import Subject

NOW_S = 1_800_000_000


def health_of(receiver="a", vqm=0.1, coverage=1.0, audio=None, score_age_s=1, silent_s=0, **fields):
    """`fields` are those of its record. With a `vqm` of None it has never had a score."""
    score = {"vqm": vqm, "mos": 4.0, "coverage": coverage, "cause": "blur", "audio": audio}
    score |= {"contributions": {}, "calibration": {}}
    usual = {"state": "locked", "since_s": NOW_S - 500, "scored_ms": (NOW_S - score_age_s) * 1000}
    record = Record(link=LinkRecord(connected=True, seen_s=NOW_S - silent_s), **usual | fields)
    stored = None if vqm is None else msgspec.json.encode(score)
    return health.of_agent(
        StoredAgent(Subject("news", receiver), record, stored), NOW_S, Calendar()
    )
