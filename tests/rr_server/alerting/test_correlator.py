"""Incidents through restarts, lost writes and floods."""

import pytest

from rr_server.alerting import incident_store
from rr_server.alerting.correlator import Correlator
from rr_server.alerting.incident_store import IncidentWrites
from rr_server.fields import moment
from rr_server.services import Services
from rrvqm.documents import Acknowledgement
from rrvqm.errors import StoreError

WELL, BAD = 0.15, 0.8
FAULT = [WELL] * 10 + [BAD] * 10


def test_another_server_carries_on_with_the_same_incident(chain):
    chain.show("encoder", 0, FAULT)
    (before,) = chain.round(21)
    chain.configure()
    chain.show("near", 0, [*FAULT, WELL])
    chain.show("encoder", 20, [WELL])
    (after,) = chain.round(23)
    assert (after.id, after.state, after.alert_count) == (before.id, "resolved", 2)


def test_only_the_server_with_the_lease_correlates_and_a_stale_write_changes_nothing(chain):
    chain.round(0)
    other = Services(chain.services.settings, chain.services.store)
    chain.show("encoder", 0, FAULT)
    chain.run(Correlator(other).run_round())
    assert chain.call("ZCARD", incident_store.OPEN) == 0

    (incident,) = chain.round(21)
    writes = IncidentWrites(60)
    writes.merge(incident.id, "other", None)
    with pytest.raises(StoreError, match="another server"):
        chain.run(other.incident_log.write(b"", writes))
    assert [one.id for one in chain.round(22)] == [incident.id]


def test_changes_that_never_reach_the_inbox_are_found_in_the_journals(chain):
    chain.round(0)
    chain.show("encoder", 0, FAULT)
    chain.call("PEXPIRE", incident_store.INBOX, 0)
    assert chain.round(21) == []
    assert [one.state for one in chain.round(31)] == ["open"]
    chain.show("encoder", 20, [WELL])
    chain.call("PEXPIRE", incident_store.INBOX, 0)
    (incident,) = chain.round(62)
    assert (incident.state, incident.alerts[0].reason) == ("resolved", "recovered")


def test_a_damaged_alert_or_incident_stops_nothing(chain):
    chain.show("encoder", 0, FAULT)
    (incident,) = chain.round(21)
    chain.call("HSET", incident_store.incident_key(incident.id), "incident", "{")
    chain.call("ZADD", incident_store.INBOX, 0, "[]")
    chain.configure()
    assert [(one.origin, one.state) for one in chain.round(22)] == [("encoder", "open")]


def test_a_damaged_score_stops_no_channels_incidents(chain):
    chain.add("box", channel="sport")
    chain.call("XADD", "rrvqm:{news/encoder}:scores", int(chain.zero_s + 12) * 1000, "score", "{")
    chain.show("near", 0, FAULT)
    chain.show("box", 0, FAULT, channel="sport")
    assert sorted(one.channel for one in chain.round(21)) == ["news", "sport"]


def test_an_acknowledgement_follows_an_incident_into_the_one_that_it_joins(chain):
    chain.show("near", 0, FAULT)
    (early,) = chain.round(21)
    seen = Acknowledgement(time=moment(0), by="ann", comment="on it")
    assert chain.run(chain.services.incidents.acknowledge(early.id, seen))
    chain.show("encoder", 0, FAULT)
    (late,) = chain.round(22)
    assert (late.origin, late.state, late.acknowledgement) == ("encoder", "acknowledged", seen)


def test_a_resolved_incident_is_retired_and_the_oldest_make_room(chain, monkeypatch):
    monkeypatch.setattr(incident_store, "MAX_RESOLVED", 2)
    chain.show("encoder", 0, FAULT * 3 + [WELL])
    newest, newer, oldest = chain.round(62)
    assert [one.id for one in chain.round(500)] == [newest.id, newer.id]
    assert chain.run(chain.services.incidents.get(oldest.id)) is None
    assert chain.call("ZCARD", incident_store.LIVE) == 0


def test_hundreds_of_receivers_that_fail_together_are_one_incident_with_three_witnesses(scenario):
    scenario.add(None, still=b"still")
    scenario.add("encoder", still=b"still")
    scenario.show("encoder", 0, FAULT)
    for number in range(300):
        scenario.add(f"home{number}", "encoder", still=b"still")
        scenario.show(f"home{number}", 10, FAULT[10:17])
    (incident,) = scenario.round(21)
    assert (len(incident.receivers), incident.alert_count, len(incident.alerts)) == (301, 301, 20)
    stored, _ = scenario.run(scenario.services.incidents.get(incident.id))
    assert [one.receiver for one in stored.witnesses][:1] == ["encoder"]
    assert len(stored.witnesses) == 3


def test_changes_that_come_in_one_millisecond_keep_their_order(chain, monkeypatch):
    monkeypatch.setattr(chain.services.clock, "now_s", lambda: chain.zero_s)
    log = chain.services.incident_log
    for change in "cab":
        chain.run(log.post(change))
    assert chain.run(log.take_turn()).alerts == [b"c", b"a", b"b"]
