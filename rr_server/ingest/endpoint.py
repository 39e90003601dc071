"""`WS /v1/agent`: admits an agent, runs its connection, and turns each failure into a refusal."""

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from typing import Any

from msgspec.structs import replace
from starlette.websockets import WebSocket

from rr_server.access.middleware import authorize_agent
from rr_server.access.policy import AccessError
from rr_server.fleet.claims import Claim, Fenced, Holder
from rr_server.fleet.index import LimitReached
from rr_server.ingest.agent_socket import AgentSocket, Disconnected, Refused, WakeupBatcher
from rr_server.ingest.link import Link
from rr_server.ingest.reference import ReferenceStore
from rr_server.ingest.reference_reader import ReferenceReaders, SliceCache
from rr_server.ingest.reporting_receiver import ReportingReceiver
from rr_server.ingest.scored_receiver import ScoredReceiver
from rr_server.ingest.source import SourceConnection, full_slice_bytes
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.errors import InputError, SettingError, StoreError, WireError
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FEATURE_VERSION
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS, labels_problem
from rrvqm.wire.messages import WIRE_VERSION, Hello, Refusal, lacking

logger = logging.getLogger(__name__)

MAX_DECOMPRESSED_BYTES = 64 << 20
"""The largest decompressed slice, which bounds the memory one source can take. 8K at 120 fps
fits."""

_WARM_UP_WAIT_S = 3.0
"""An agent that connects during warm-up waits this long before it is told to retry."""
_DRAIN_TIMEOUT_S = 8.0
"""How long a stopping server waits for its connections. It allows for one Redis timeout."""

_GIVEN_UP_S = 6.0
"""An agent with video takes over from one that has sent nothing for this long. It is long enough to
reconnect in, and with the second between a standby's requests it is well within 10 s."""
_GIVEN_UP_FOR_NO_VIDEO_S = 20.0
"""An agent without video waits this long, since it would raise `signal_lost`. That is time for the
other to notice a dead link and reconnect, or to be restarted."""
_KEPT_CHARACTERS = 48
"""This much of a run's name leaves room for a suffix."""


class AgentEndpoint:
    def __init__(self, services: Services) -> None:
        scoring = services.settings.scoring
        cache = SliceCache(scoring.cache_mb << 20, scoring.max_delay_s)
        self._services = services
        self._reference = ReferenceStore(services.store, scoring.keep_reference_s)
        self._readers = ReferenceReaders(self._reference, cache)
        self._open: dict[AgentSocket, asyncio.Future[None]] = {}
        self._wakeups = WakeupBatcher(self._open)

    async def handle(self, websocket: WebSocket) -> None:
        services = self._services
        await websocket.accept()
        socket = AgentSocket(
            websocket,
            services.settings.limits.messages_per_s,
            services.stats,
            self._wakeups,
            services.clock,
        )
        self._open[socket] = closed = asyncio.get_running_loop().create_future()
        try:
            await socket.close(await self._run_connection(websocket, socket))
        finally:
            del self._open[socket]
            closed.set_result(None)

    async def drain(self) -> None:
        """Makes every connection commit what it has, and tells its agent to reconnect elsewhere."""
        for socket in self._open:
            socket.drain()
        if self._open:
            await asyncio.wait(self._open.values(), timeout=_DRAIN_TIMEOUT_S)

    async def _run_connection(self, websocket: WebSocket, socket: AgentSocket) -> Refusal | None:
        """Serves the agent until the connection ends. Returns the refusal to send it, if any."""
        who = "an agent"
        try:
            hello = await socket.hello()
            subject = _subject_of(hello)
            who = f"{subject.role} {subject}"
            _check(hello)
            authorize_agent(websocket.scope, hello)
            await self._serve(socket, hello, subject)
        except Disconnected as error:
            logger.info("%s is gone: %s", who, error)
            return None
        except Exception as error:
            refusal = _refusal(error)
            self._services.stats.refusals[refusal.code] += 1
            self._services.stats.store_errors += refusal.code == "store"
            # These come again on each retry, most of them to every agent, and would flood the log.
            is_repeated = refusal.code in ("store", "not_ready", "draining", "standby")
            level = logging.DEBUG if is_repeated else logging.WARNING
            trace = refusal.code == "internal"
            logger.log(level, "closed %s: %r", who, refusal.reason, exc_info=trace)
            return refusal
        logger.info("%s said goodbye", who)
        return None

    async def _serve(self, socket: AgentSocket, hello: Hello, subject: Subject) -> None:
        services = self._services
        heard_s = time.monotonic()
        with suppress(TimeoutError):
            await asyncio.wait_for(services.warm.wait(), _WARM_UP_WAIT_S)
        if services.not_ready_reason:
            raise Refused("not_ready", services.not_ready_reason, retry=True)
        await services.index.register(subject)
        if subject.receiver is None:
            hello = replace(hello, run_age_s=hello.run_age_s + time.monotonic() - heard_s)
            claim, hello = await self._claim_source(hello, subject)
        else:
            claim = await self._claim_receiver(hello, subject, heard_s)
        logger.info("%s %s is connected", subject.role, subject)
        lease = WriteLease(services, claim)
        await lease.recover()
        services.stats.connections[subject.role] += 1
        try:
            # In a task of its own, each wake-up does not pass through all the middleware.
            await asyncio.create_task(self._connect(Link(services, socket, hello, lease)))
        except Fenced as error:
            # After a failover, the new primary may have lost this run's claim and still name the
            # previous run. If the claim can be made again, the agent was not replaced, and is told
            # to retry. A source always retries, and then learns whether it is to stand by.
            if subject.receiver is not None and error.run not in (None, hello.run):
                await self._claim_receiver(hello, subject, heard_s)
            raise
        finally:
            services.stats.connections[subject.role] -= 1

    async def _connect(self, link: Link[Any]) -> None:
        """Returns when the agent ends its run. Otherwise raises what ended the connection."""
        if link.scoring is None:
            await SourceConnection(link, self._reference).serve()
        else:
            connection = ReportingReceiver if link.scoring == "receiver" else ScoredReceiver
            with self._readers.use(link.hello.channel) as reader:
                await connection(link, reader).serve()

    async def _claim_receiver(self, hello: Hello, subject: Subject, heard_s: float) -> Claim:
        """Raises Refused if a later agent has the name. `heard_s` is when the hello came."""
        run_age_s = hello.run_age_s + time.monotonic() - heard_s
        if claim := await self._services.subjects.claim(subject, hello.run, run_age_s):
            return claim
        raise Refused("replaced", f"another agent, started later, has taken the name {subject}")

    async def _claim_source(self, hello: Hello, subject: Subject) -> tuple[Claim, Hello]:
        """Also returns the hello with the run's name as it is stored. Raises Refused."""
        services, holder = self._services, await self._services.subjects.holder(subject)
        if run := _run_to_claim(hello, holder, services.reachable_since_s, services.clock.now_s()):
            if hello.spec is not None:
                await self._reference.begin(hello.channel, run, hello.spec)
            if claim := await services.subjects.take_over(subject, run, holder):
                return claim, replace(hello, run=run)
        reason = f"another source agent has the channel {subject}, so this one stands by"
        raise Refused("standby", reason, retry=True)


def _subject_of(hello: Hello) -> Subject:
    if hello.role == "source":
        return Subject(hello.channel)
    if hello.receiver is None:
        raise WireError("a destination's hello must name its receiver")
    return Subject(hello.channel, hello.receiver)


def _check(hello: Hello) -> None:
    """Raises Refused or WireError if the server cannot serve this agent."""
    if WIRE_VERSION not in hello.versions:
        offered = ", ".join(map(str, hello.versions)) or "none"
        reason = f"the server speaks protocol version {WIRE_VERSION}, and the agent {offered}"
        raise Refused("version", f"{reason}: upgrade the older one")
    if hello.feature_version != FEATURE_VERSION:
        reason = (
            f"the server has feature version {FEATURE_VERSION}, "
            f"and the agent {hello.feature_version}"
        )
        raise Refused("feature_version", f"{reason}: upgrade the older one")
    if lacking(hello.capabilities):
        raise Refused("version", "the agent is too old for this server: upgrade the agent")
    if problem := labels_problem(hello.labels):
        raise WireError(problem)
    if hello.role == "destination" or hello.spec is None:
        return
    if hello.spec.profile == "exact":
        raise Refused("profile", "the exact profile is for compare only: use full or compact")
    video = hello.spec.format
    if hello.spec.profile == "full" and full_slice_bytes(video) > MAX_DECOMPRESSED_BYTES:
        limit = f"the limit of {MAX_DECOMPRESSED_BYTES >> 20} MiB decompressed"
        raise Refused("limit", f"a full slice of {video} is over {limit}: use compact")
    try:
        SliceCodec(hello.spec)
    except (InputError, SettingError) as error:
        raise Refused("format", str(error)) from None


def _refusal(error: Exception) -> Refusal:
    reason = str(error)[:MAX_TEXT_CHARACTERS]
    match error:
        case Refused():
            return error.refusal
        case WireError():
            return Refusal("protocol", reason)
        case AccessError():
            return Refusal("forbidden", reason)
        case LimitReached():
            return Refusal("limit", reason)
        case StoreError():
            return Refusal("store", reason, retry=True)
        case Fenced():
            return Refusal("fenced", "its record was taken over or deleted", retry=True)
    return Refusal("internal", "the server failed; its log has the cause", retry=True)


def _run_to_claim(
    hello: Hello, holder: Holder | None, reachable_since_s: float, now_s: float
) -> str | None:
    """The name under which the agent's run gets the channel, or None if it has to stand by.

    A receiver never goes back to a run that it has left. So a run that may have had the channel
    before the present holder gets a new name.
    """
    again = f"{hello.run[:_KEPT_CHARACTERS]}-again-"
    if holder is None:
        return hello.run
    if holder.run == hello.run or holder.run.startswith(again):
        return holder.run
    if _keeps_channel(holder, hello, reachable_since_s, now_s):
        return None
    return again + secrets.token_hex(4) if now_s - hello.run_age_s < holder.claimed_s else hello.run


def _keeps_channel(holder: Holder, hello: Hello, reachable_since_s: float, now_s: float) -> bool:
    has_video = hello.spec is not None and not hello.has_lost_video
    active_s = max(holder.claimed_s, reachable_since_s)
    if (record := holder.record) is not None and record.run == holder.run:
        link = record.link
        has_ended = record.stopped or link.has_ended
        has_no_signal = any(event.type == "signal_lost" for event in record.events)
        is_restart = now_s - hello.run_age_s > link.active_s
        if has_video and (has_ended or has_no_signal or (is_restart and not link.connected)):
            return False
        # One without video that has been standing by leaves the holder time to start again.
        if is_restart and (has_ended or (has_no_signal and not link.connected)):
            return False
        active_s = max(active_s, link.active_s)
    return now_s - active_s < (_GIVEN_UP_S if has_video else _GIVEN_UP_FOR_NO_VIDEO_S)
