"""Turns stored incidents into what the API shows, with only the evidence that may be served."""

from collections.abc import Sequence
from typing import Any

from rr_server.models.evidence_order import pair_name, phase_of
from rr_server.models.incidents import Acknowledgement, Evidence, Incident, IncidentState
from rr_server.models.stored_incident import StoredIncident, Witness
from rr_server.services import Services
from rr_server.store.stills import why_not_kept
from rr_server.subject import Subject
from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS
from rrvqm.wire.stills import StillsMode


def state_of(incident: StoredIncident, acknowledgement: Acknowledgement | None) -> IncidentState:
    if incident.end_s is not None:
        return "resolved"
    return "open" if acknowledgement is None else "acknowledged"


class IncidentDocuments:
    """Serves one request, and reads each agent's `--stills` only once. It raises StoreError."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._modes: dict[Subject, StillsMode | None] = {}
        self._kept_since_s: float | None = None

    async def document(
        self,
        incident: StoredIncident,
        acknowledgement: Acknowledgement | None,
        alerts: Sequence[dict[str, Any]] | None = None,
    ) -> Incident:
        """Without `alerts`, it has only the first few."""
        evidence, no_evidence = [], incident.no_evidence
        for witness in incident.witnesses:
            if problem := await self.why_withheld(incident.channel, witness):
                no_evidence = problem
            else:
                evidence += await self._evidence(incident.id, witness)
                no_evidence = (
                    "its pictures have expired, or have made room for newer ones"
                    if witness.pairs
                    else f"no pictures of that time have come from {witness.receiver}"
                )
        findings = incident.findings
        return Incident.model_validate(
            {
                "id": incident.id,
                "channel": incident.channel,
                "state": state_of(incident, acknowledgement),
                "severity": incident.severity,
                "start": incident.start_s,
                "end": incident.end_s,
                "origin": findings.origin or None,
                "cause": findings.cause,
                "summary": findings.summary,
                "receivers": incident.receivers,
                "shared_labels": findings.shared_labels,
                "alerts": incident.first_alerts if alerts is None else alerts,
                "alert_count": incident.alert_count,
                "silenced": incident.silenced,
                "acknowledgement": acknowledgement,
                "evidence": evidence,
                "no_evidence": None if evidence else no_evidence,
            }
        )

    async def why_withheld(self, channel: str, witness: Witness) -> str | None:
        """An agent's present choice holds for the pictures that it sent before, too."""
        own = await self._mode(Subject(channel, witness.receiver))
        if own is None:
            return f"{witness.receiver} has been deleted"
        problem = why_not_kept(own, await self._mode(Subject(channel)))
        return problem and f"at {witness.receiver}, {problem}"

    async def _mode(self, subject: Subject) -> StillsMode | None:
        if subject not in self._modes:
            self._modes[subject] = await self._services.stills.mode(subject)
        return self._modes[subject]

    async def _evidence(self, incident_id: str, witness: Witness) -> list[Evidence]:
        if self._kept_since_s is None:
            self._kept_since_s = await self._services.evidence.kept_since_s()
        found = []
        for moment, pair in sorted(witness.pairs.items(), key=lambda one: one[1].time_s):
            if round(pair.stored_s, 6) < self._kept_since_s:
                continue
            path = f"/v1/incidents/{incident_id}/evidence/{pair_name(witness.id, moment)}"
            heat_map = {"rows": DAMAGE_ROWS, "columns": DAMAGE_COLUMNS, "cells": list(pair.damage)}
            shown = {
                "time": pair.time_s,
                "source": f"{path}/source",
                "received": f"{path}/received",
                "receiver": witness.receiver,
                "phase": phase_of(moment),
                "source_frame": pair.source_frame,
                "aligned": pair.aligned,
                "heat_map": heat_map if pair.damage else None,
            }
            found.append(Evidence.model_validate(shown))
        return found
