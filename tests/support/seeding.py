"""Writes receivers into a store through the server's own code, with no agent and no video."""

import asyncio
import time
from pathlib import Path

import msgspec

from rr_server.alerting.incident_store import incident_key, listing_of
from rr_server.alerting.incidents import StoredIncident
from rr_server.alerting.origin import Findings
from rr_server.fleet.records import LinkRecord
from rr_server.ingest.write_lease import WriteLease
from rr_server.redis.opening import open_store
from rr_server.services import Services
from rr_server.settings import Settings
from rr_server.stills import StoredStill
from rr_server.subject import Subject
from rrvqm.geometry import Geometry, Region, VideoFormat
from rrvqm.model import pooling
from rrvqm.model.spec import FeatureSpec
from rrvqm.parametric.expected import Expectation
from rrvqm.schema import Calibration, Score
from rrvqm.sound.status import SoundStatus
from rrvqm.wire.messages import InputStats, Pins

FORMAT = VideoFormat(640, 360, (25, 1))
CALIBRATION = Calibration(0.48, 0, 0, 1.0, 0.0, False, False, False, Region(0, 0, 360, 640))
CROPPED = msgspec.structs.replace(
    CALIBRATION,
    geometry=Geometry(-9.5, -16.8, 369.5, 656.8),
    framing="5% overscan; 10% of the picture is not shown",
    picture_lost=0.0975,
    scan="a frame for each field",
    ignored=(Region(320, 0, 360, 640),),
)
TRACK = "aac, stereo, 48 kHz"
_SHARES = {"si_loss": 0.2, "hv_loss": 0.35, "hv_gain": 0.4, "chroma_spread": 0.05}


def make_score(vqm, time_s, **changes):
    contributions = {name: vqm * _SHARES.get(name, 0.0) for name in pooling.WEIGHTS}
    score = Score(
        profile="full",
        vqm=vqm,
        mos=pooling.mos(vqm),
        rating=pooling.rating(vqm),
        parameters={name: part / pooling.WEIGHTS[name] for name, part in contributions.items()},
        contributions=contributions,
        source_run="seeded",
        source_frames=(0, 200),
        window_s=8.0,
        coverage=1.0,
        calibration=CALIBRATION,
        time=time_s,
    )
    return msgspec.structs.replace(score, **changes)


def with_services(redis_url, work, settings=None):
    """Runs `await work(services)` against a store, and returns its result."""
    assert redis_url, "with no URL, a store would be started in the current directory"

    async def run():
        async with open_store(redis_url, Path()) as store:
            services = Services(settings or Settings(), store)
            await services.policies.refresh()
            return await work(services)

    return asyncio.run(run())


async def seed(
    services,
    subject,
    vqms=(),
    *,
    end_s=None,
    state=None,
    events=(),
    damage=b"",
    expected=None,
    calibration=CALIBRATION,
    diagnosis=None,
    still=None,
    labels=None,
    upstream=None,
    agent_pins=None,
    search=None,
    cause="",
    audio=None,
    audio_state=None,
):
    """One score a second, the last at `end_s` (now); a None is a second without one.

    The subject counts as connected for 15 s from now, or from a later `end_s`. Seeding it again
    adds to its history. `audio` is that of every score, or a list with one for each. It implies an
    `audio_state` of `present`.
    """
    now_s = time.time()
    await services.index.register(subject)
    lease = WriteLease(services, await services.subjects.claim(subject, "seeded", 0))
    recorder, record = lease.recorder, lease.record
    record.run, record.spec = "seeded", FeatureSpec(FORMAT)
    seen_s = max(now_s, end_s or 0)
    record.link = LinkRecord(True, now_s, seen_s, "seeded", connections=1, kbps=480.0)
    record.upstream, record.delay_s = upstream, calibration.delay_s
    recorder.set_labels(labels or {})
    record.agent_pins, record.search = agent_pins or Pins(), search
    audio_state = audio_state or ("present" if audio else "off")
    track = "" if audio_state in ("off", "never") else TRACK
    record.input = InputStats(FORMAT, "h264", bitrate_bps=1.5e6, audio=track)
    recorder.set_state(state or ("locked" if subject.receiver else "live"), now_s, diagnosis)
    recorder.note_active(None, now_s)
    for number, vqm in enumerate(vqms):
        time_s = (end_s or now_s) - (len(vqms) - 1 - number)
        if vqm is not None:
            sound = audio[number] if isinstance(audio, list) else audio
            score = make_score(vqm, time_s, calibration=calibration, cause=cause, audio=sound)
            recorder.add_score(score, Expectation(expected), time_s)
    for event in events:
        recorder.add_event(event)
    if audio_state != "off":
        recorder.note_sound(SoundStatus(audio_state, now_s), now_s)
    recorder.writes.fields |= {"damage": damage, "calibration": msgspec.json.encode(calibration)}
    if seen_s > now_s:
        recorder.writes.fields["renewed"] = str(round(seen_s * 1000))  # Keeps the sweeper away.
    if still is not None:
        record.stills = "keep"
        await services.stills.keep(lease.claim, StoredStill(still, now_s))
    await lease.commit()
    await lease.relay()
    return lease


def seed_receivers(redis_url, receivers, settings=None, **options):
    """`receivers` maps (channel, receiver) to VQMs. A receiver of None seeds the source."""

    async def work(services):
        await asyncio.gather(
            *(seed(services, Subject(*name), vqms, **options) for name, vqms in receivers.items())
        )

    with_services(redis_url, work, settings)


def seed_receiver(redis_url, channel, receiver, vqms=(), **options):
    seed_receivers(redis_url, {(channel, receiver): vqms}, **options)


async def seed_incident(services, id, channel, receivers, start_s, end_s, **fields):
    """Stores an incident that begins at its first receiver. It has no alerts and no evidence."""
    origin = receivers[0] if receivers else ""
    findings = Findings(origin, "packet loss", f"Packet loss begins at {origin or 'the source'}.")
    times = {"start_s": start_s, "end_s": end_s}
    incident = StoredIncident(
        id=id, channel=channel, receivers=receivers, findings=findings, **times, **fields
    )
    key, member = listing_of(incident)
    call = services.store.queries.call
    await call("HSET", incident_key(id), "incident", msgspec.json.encode(incident))
    await call("ZADD", key, 0, member)
