"""Plays the recorded messages of a receiver that scored itself to a server again."""

import asyncio
import time
from pathlib import Path

import msgspec
from msgspec.structs import replace
from websockets.asyncio.client import connect

from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import Ack, Ping, Refusal
from rrvqm.wire.report import Fetch, Relay, Report
from tests.support.servers import agent_url
from tests.support.traffic import SOCKET_OPTIONS


def shifted(report, by_s):
    """The report as if everything had happened `by_s` later."""

    def later(part, *names):
        times = {name: getattr(part, name) for name in names}
        return replace(part, **{name: at + by_s for name, at in times.items() if at is not None})

    status = later(report.status, "checked_until_s")
    return replace(
        later(report, "measured_s"),
        status=replace(
            status,
            sound=later(status.sound, "checked_until_s"),
            open_events=tuple(later(event, "start") for event in status.open_events),
        ),
        scores=tuple(later(score, "time") for score in report.scores),
        events=tuple(later(event, "start", "end") for event in report.events),
        frames=tuple(later(frame, "seen_s", "source_s") for frame in report.frames),
    )


class RecordedReports:
    """One agent's run, from a file that `traffic.save` wrote."""

    def __init__(self, path):
        raw = msgspec.msgpack.decode(Path(path).read_bytes())
        self.hello, *messages = map(decode_from_agent, raw)
        self.reports = [message for message in messages if isinstance(message, Report)]
        self.start_s, self.end_s = self.reports[0].measured_s, self.reports[-1].measured_s
        # Only reports say when they were made, so the messages between two are spread evenly.
        self._timed, waiting, last_s = [], [], self.start_s
        for message in messages:
            waiting.append(message)
            if isinstance(message, Report):
                step_s = (message.measured_s - last_s) / len(waiting)
                self._timed += [(last_s + step_s * (n + 1), one) for n, one in enumerate(waiting)]
                waiting, last_s = [], message.measured_s

    async def play(self, server, shift_s, **names):
        """As `Recorded.play`. Each fetch asks for what this connection has yet to get."""
        url = agent_url(server)
        async with connect(url, proxy=None, open_timeout=60, **SOCKET_OPTIONS) as link:
            await link.send(encode(replace(self.hello, **names)))
            answers = _Answers(link)
            for due_s, message in self._timed:
                await asyncio.sleep(due_s + shift_s - time.time())
                if isinstance(message, Ping):
                    await link.send(encode(message))
                elif isinstance(message, Fetch):
                    await answers.ask(message, message)
                else:
                    await answers.ask(shifted(message, shift_s), message.fetch)
            while answers.reported < self.reports[-1].seq:
                await answers.hear()


class _Answers:
    def __init__(self, link):
        self._link, self._after = link, {}
        self.reported = 0

    async def ask(self, message, fetch):
        """Sends the message. If it has a `fetch`, waits until it has all that the server has."""
        while fetch is not None:
            fetch = replace(fetch, after=self._after)
            is_alone = isinstance(message, Fetch)
            await self._link.send(encode(fetch if is_alone else replace(message, fetch=fetch)))
            while not isinstance(relay := await self.hear(), Relay):
                if isinstance(message, Report) and message.end and self.reported == message.seq:
                    return
            self._after = {
                part.run: decode_from_agent(part.batches[-1]).seq
                if part.batches
                else self._after.get(part.run, 0)
                for part in relay.runs
            }
            if not any(part.has_more for part in relay.runs):
                return
            message = fetch = Fetch(fetch.source_run)
        await self._link.send(encode(message))

    async def hear(self):
        message = decode_from_server(await self._link.recv())
        if isinstance(message, Refusal):
            raise ConnectionRefusedError(message.reason)
        if isinstance(message, Ack | Relay):
            self.reported = message.seq if isinstance(message, Ack) else message.reported
        return message
