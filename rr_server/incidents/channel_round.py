"""One round of work on a channel's incidents: it takes in alerts, and reviews their origins."""

import asyncio
import math
from collections.abc import Sequence

from msgspec.structs import replace

from rr_server.incidents import attribution
from rr_server.incidents.attribution import SLACK_S, Origin, Period
from rr_server.incidents.channel_view import ChannelView
from rr_server.incidents.findings import findings_of, needs_peers, receivers_of
from rr_server.incidents.grouping import ChannelIncidents, Group
from rr_server.models.alerts import Alert
from rr_server.models.policy import Policy
from rr_server.models.stored_incident import SOURCE, Member
from rr_server.store.records import MAX_SCORE_AGE_S, Record

SETTLING_S = 20.0
"""An alert's origin is reviewed for this long. The point above may be on another server, whose
scores for the same frames come a few seconds later."""
_WAIT_S = 3.0
"""An alert waits up to this long for the point above to be scored on the same frames, so that an
incident seldom names the wrong origin even at first. Damaged frames take longer to align."""
_OUTLASTS_S = 15.0
"""An alert gets an incident of its own once its origin has been well over this much video. That is
about two windows, so its own score has had time to recover too."""
_MEMBERS_AT_ONCE = 100
"""The event loop gets a turn after this many, so that a large fault does not delay scoring."""


class ChannelRound:
    """Its async methods raise StoreError."""

    def __init__(
        self, incidents: ChannelIncidents, view: ChannelView, policy: Policy, now_s: float
    ) -> None:
        self._incidents, self._view, self._policy, self._now_s = incidents, view, policy, now_s

    async def take(self, alerts: Sequence[Alert]) -> None:
        """Takes changes of alerts that have fired, oldest first. A repeated one does no harm."""
        incidents = self._incidents
        waiting, incidents.waiting = incidents.waiting, {}
        alerts = [*(alert for alert, _ in waiting.values()), *alerts]
        new = [alert for alert in alerts if incidents.member(alert.id) is None]
        await self._view.read_records([alert.receiver or SOURCE for alert in new])
        for count, alert in enumerate(alerts):
            await _take_turns(count)
            document = alert.model_dump(mode="json")
            end_s = self._view.calendar.steady_s(alert.end) if alert.end else None
            if (member := incidents.member(alert.id)) is None:
                member = replace(await self._member_of(alert), document=document, end_s=end_s)
                origin = await self._origin_of(member, attribution.onset_period(member))
                since_s = waiting.get(alert.id, (alert, self._now_s))[1]
                may_wait = origin.point == member.point and self._now_s < since_s + _WAIT_S
                if may_wait and await self._is_ahead_of_point_above(member, alert):
                    incidents.waiting[alert.id] = alert, since_s
                    continue
                incidents.waiting.pop(alert.id, None)
                incidents.place(replace(member, origin=origin.point, cause=origin.cause))
            elif member.end_s is None and document != member.document:
                incidents.update(
                    replace(member, document=document, end_s=end_s, severity=alert.severity)
                )

    async def review(self) -> None:
        """Moves the alerts whose origin has proved to be higher up, or has recovered."""
        for count, member in enumerate(self._incidents.members()):
            await _take_turns(count)
            if self._now_s < member.joined_s + SETTLING_S:
                origin = await self._origin_of(member, attribution.onset_period(member))
                if member.depth_of(origin.point) < member.depth_of(member.origin):
                    self._incidents.place(replace(member, origin=origin.point, cause=origin.cause))
                    continue
            if member.end_s is None and member.origin != member.point:
                await self._split_off_if_outlasting(member)

    async def describe(self, group: Group, is_review: bool) -> None:
        """Works out the findings again if members have joined or left.

        A review does so for a young incident too, since a receiver that looked healthy at first may
        have had the fault still on its way.
        """
        incident, members = group.incident, group.members.values()
        is_young = is_review and any(self._now_s < one.joined_s + SETTLING_S for one in members)
        if group.is_regrouped or is_young:
            group.is_regrouped = False
            incident.receivers = sorted({*incident.receivers, *receivers_of(members)})
            peers = await self._view.peers(self._now_s) if needs_peers(members) else {}
            incident.findings = findings_of(members, peers)

    async def _is_ahead_of_point_above(self, member: Member, alert: Alert) -> bool:
        """True if that point is being scored, but not yet for the frames after the alert fired."""
        if alert.end is not None or alert.fired is None or not member.path:
            return False
        fired_s = self._view.calendar.steady_s(alert.fired) - member.delay_s
        above = await self._view.history(member.path[0], Period(fired_s, fired_s + SLACK_S))
        latest_s = max((sample.time_s for sample in above.samples), default=-math.inf)
        return fired_s - MAX_SCORE_AGE_S < latest_s < fired_s + SLACK_S / 2

    async def _split_off_if_outlasting(self, member: Member) -> None:
        now_s = self._now_s - member.delay_s
        period = Period(now_s - _OUTLASTS_S, now_s)
        if period.first_s < member.onset_s:
            return
        origin = await self._origin_of(member, period)
        if member.depth_of(origin.point) <= member.depth_of(member.origin):
            return
        # An origin that is not measured has not shown that it is well.
        if member.origin != SOURCE:
            samples = (await self._view.history(member.origin, period)).samples
            if not any(period.first_s <= sample.time_s for sample in samples):
                return
        record = await self._view.record(member.point) or Record()
        alert = record.alerts.get(member.rule)
        if alert is None or alert.clear_s is not None:
            return
        # An agent that is replaying its buffer may yet show that it recovered with the origin.
        if self._now_s - alert.read_s <= MAX_SCORE_AGE_S or not record.link.connected:
            own = replace(member, onset_s=now_s, joined_s=self._now_s - SETTLING_S)
            self._incidents.place(replace(own, origin=origin.point, cause=origin.cause))

    async def _member_of(self, alert: Alert) -> Member:
        point = alert.receiver or SOURCE
        record = await self._view.record(point) or Record()
        start_s = self._view.calendar.steady_s(alert.start)
        # An agent's silence is no matter of frames, so it is compared by the clock.
        delay_s = 0.0 if alert.metric == "agent_silent" else record.delay_s
        return Member(
            **alert.model_dump(include={"id", "rule", "metric", "severity", "value"}),
            point=point,
            end_s=None,
            delay_s=delay_s,
            joined_s=self._now_s,
            onset_s=start_s - delay_s,
            path=(await self._view.path(point)).points,
            labels=record.labels,
            origin=point,
            cause="",
            document={},
        )

    async def _origin_of(self, member: Member, period: Period) -> Origin:
        above = [await self._view.history(point, period) for point in member.path]
        return attribution.origin_of(member, self._policy.rules.get(member.rule), period, above)


async def _take_turns(count: int) -> None:
    if count % _MEMBERS_AT_ONCE == _MEMBERS_AT_ONCE - 1:
        await asyncio.sleep(0)
