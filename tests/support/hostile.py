"""Fuzz targets for the code that reads what an untrusted agent or server sends.

Each target turns arbitrary bytes into malformed or misleading input, mostly by mutating recorded
traffic. The product must accept that input or raise `WireError`; any other exception is a bug.
A target is a function of bytes so that the fuzzer and the seeded tests can drive the same ones.
"""

import json
import math
import random
from contextlib import suppress
from fractions import Fraction
from functools import cache

import numpy as np
from msgspec.structs import replace

from rrvqm.alignment.reference import Reference
from rrvqm.errors import InputError, SettingError, WireError
from rrvqm.extraction.slicer import BATCH_S
from rrvqm.geometry import Geometry, Registration
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import pool
from rrvqm.picture import Frame
from rrvqm.session.receiver import ReceiverSession, SessionSettings
from rrvqm.session.source import SourceFaultDetector
from rrvqm.taps import DestinationTap
from rrvqm.wire import packing
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import (
    AUDIO,
    Follow,
    FrameMapping,
    Guidance,
    PackedSignatures,
    PackedSound,
    Pins,
    Placement,
    Search,
)
from tests.fixtures.record import PROFILES
from tests.support.hostile_scoring import relays, reports, stills
from tests.support.letterboxed_traffic import SCANS, letterboxed_traffic
from tests.support.mutation import Choices, mutated, mutated_bytes, mutated_run, traffic
from tests.support.simulation import SimulatedAgent
from tests.support.video import pictures

_STARTS = 0.0, 20.0, 0.5, -0.999, 143.5, 175.9, -300.0, 8192.0, -8191.0, -16384.0
_LENGTHS = 144.0, 176.0, 104.0, 1.001, 2.5, 30.0, 700.0, 8192.0, 16384.0
"""Of an axis of a geometry, in pixels."""


def message(data):
    for decode in decode_from_agent, decode_from_server:
        with suppress(WireError):
            decoded = decode(data)
            assert decode(encode(decoded)) == decoded


def packed(data):
    source, _ = traffic("full")
    choices = Choices(data)
    signatures = choices.pick([batch for batch in source.batches if batch.signatures]).signatures[0]
    for suspect in data, mutated_bytes(signatures.data, choices):
        with suppress(WireError):
            signatures = packing.unpack_signatures(PackedSignatures(0, signatures.count, suspect))
            assert np.isfinite(signatures["seen_s"]).all()
    for unpack in packing.unpack_points, packing.unpack_matches:
        with suppress(WireError):
            unpack(data)


def features(data):
    choices = Choices(data)
    source, _ = traffic(choices.pick(PROFILES))
    codec = SliceCodec(source.hello.spec)
    piece = choices.pick([batch for batch in source.batches if batch.slices]).slices[0]
    index = choices.pick([piece.index, (1 << 48) - 1])
    for suspect in data, mutated_bytes(piece.data, choices):
        with suppress(WireError):
            pair = codec.decode(index, piece.data), codec.decode(index, suspect)
            values = codec.compare(*pair[:: choices.pick([1, -1])], None)
            assert math.isfinite(pool([values]).vqm)


def conversation(data):
    """Scores a recorded source and receiver as a server would, with either or both mutated."""
    choices = Choices(data)
    source, destination = traffic(choices.pick(PROFILES))
    runs = [[agent.hello, *agent.batches] for agent in (source, destination)]
    for side in choices.pick([[1], [0], [0, 1]]):
        runs[side] = mutated_run(runs[side], choices, decode_from_agent)
    (hello, *sent), (greeting, *received) = runs
    if hello.spec is None or hello.spec.profile == "exact":
        return []
    try:
        codec = SliceCodec(hello.spec)
    except (InputError, SettingError):
        return []
    reference, slices = _take_source(hello, sent)
    settings = SessionSettings(has_audio=AUDIO in greeting.capabilities)
    session, scores = ReceiverSession(greeting.run, settings, greeting.pins), []
    with suppress(WireError):
        for batch in received:
            session.feed(batch)
            scores += _work_through(session, reference, slices, codec, destination.end_s)
    resumed = ReceiverSession(greeting.run, settings, greeting.pins, session.snapshot())
    assert resumed.acked == session.acked
    return scores


def _take_source(hello, batches):
    watch, slices = SourceFaultDetector(hello.run, hello.spec), {}
    reference = Reference(hello.run, hello.spec, 120.0)
    with suppress(WireError):
        for batch in batches:
            watch.feed(batch)
            reference.add(batch)
            slices |= {piece.index: piece.data for piece in batch.slices}
    return reference, slices


def _work_through(session, *arguments):
    scores = []
    for _ in range(100):
        scores += _advance(session, *arguments)
        if not session.busy:
            return scores
    raise AssertionError("one batch has become endless work")


def _advance(session, reference, slices, codec, now_s):
    step = session.advance({reference.run: reference}, reference.run, now_s)
    for sent in step.messages:
        try:
            decode_from_server(encode(sent))
        except WireError as error:
            raise AssertionError(f"the server would send a bad message: {error}") from None
    found = {}
    for run, index in step.needs:
        with suppress(WireError):
            found[run, index] = codec.decode(index, slices.get(index, b""))
    scores = session.score(found).scores
    for score in scores:
        json.dumps(score.to_json(), allow_nan=False)
    return scores


_clip = cache(pictures)


def guidance(data):
    """Gives a destination's tap mutated guidance, and returns how many slices it cut."""
    choices = Choices(data)
    source, _ = traffic("full")
    spec, run = source.hello.spec, source.hello.run
    probe = next(batch.probes[0] for batch in source.batches if batch.probes)
    cuts = (
        FrameMapping(1, 0, 12, spec.format.rate),
        FrameMapping(1, 12, 36, spec.format.rate, Placement(2, 1)),
    )
    valid = Guidance(run, cuts, Placement(), (Search(probe, 0, 20, expected=3),), 0.0)
    messages = mutated_run([valid] * 4, choices, decode_from_server)
    tap, codec, made = DestinationTap(hold_s=0.3), SliceCodec(spec), 0
    tap.receive(Follow(run, spec))
    with suppress(WireError):
        for number, picture in enumerate(_clip(25)):
            if number % 5 == 0 and messages:
                tap.receive(messages.pop(0))
            tap.push(Frame(picture, number / 25, Fraction(25), seen_s=number / 25))
            if number == 24:
                tap.finish()
            while number % 5 == 4:
                batch, pending = tap.batch(number / 25)
                pieces = tuple(frames.to_slice(frames.extract(codec)) for frames in pending)
                encode(replace(batch, slices=pieces))
                made += len(pieces)
                assert made < 100, "one second of video has become endless work"
                if not tap.has_pending_slices:
                    break
    return made


def _odd_geometry(choices):
    """Any that the wire admits: tiny, huge, or wholly outside the frame."""
    top, left = choices.pick(_STARTS), choices.pick(_STARTS)
    return Geometry(top, left, top + choices.pick(_LENGTHS), left + choices.pick(_LENGTHS))


def _odd_registration(choices):
    width, height = choices.pick([(176, 144), (176, 144), (1, 1), (8192, 8192), (8192, 1)])
    return Registration(_odd_geometry(choices), width, height)


def _odd_placement(placement, choices):
    changes = {
        "registration": choices.pick([_odd_registration(choices)] * 3 + [None]),
        "weave": not placement.weave,
        "field": choices.pick([0, 1, None]),
        "shift_x": choices.pick([-20, 20]),
    }
    names = choices.pick(["registration"] * 2 + list(changes)), choices.pick(list(changes))
    return replace(placement, **{name: changes[name] for name in names})


def _odd_guidance(sent, choices):
    if not isinstance(sent, Guidance):
        return sent
    search, mappings = sent.geometry, sent.mappings or ()
    match choices.below(6):
        case 0 | 1 if search:
            return replace(sent, geometry=mutated(search, choices))
        case 2 if search:
            start, reach = _odd_registration(choices), choices.pick([0, 2, 32])
            return replace(sent, geometry=replace(search, start=start, reach_frames=reach))
        case 3:
            return replace(sent, placement=_odd_placement(sent.placement or Placement(), choices))
        case 4 if mappings:
            return replace(sent, mappings=mutated(mappings, choices))
    odd = tuple(replace(m, placement=_odd_placement(m.placement, choices)) for m in mappings)
    return replace(sent, mappings=odd or sent.mappings)


def _odd_batch(batch, choices):
    finding = batch.geometry
    match choices.below(8):
        case 0 | 1 if finding:
            return replace(batch, geometry=mutated(finding, choices))
        case 2 | 3 if finding and finding.fit:
            fit = mutated(finding.fit, choices)
            return replace(batch, geometry=replace(finding, fit=fit))
        case 4 | 5 if finding and finding.fit:
            fit = replace(finding.fit, registration=_odd_registration(choices))
            return replace(batch, geometry=replace(finding, fit=fit))
        case 6:
            runs = (
                replace(run, placement=_odd_placement(run.placement, choices))
                for run in batch.signatures
            )
            return replace(batch, signatures=tuple(runs))
        case 7 if batch.format:
            return replace(batch, format=mutated(batch.format, choices))
    return batch


def _changed_run(messages, choices, change, decode):
    """Returns the messages with `change` made to a few stretches of them. Each still decodes."""
    messages = list(messages)
    for _ in range(choices.below(4)):
        at = choices.below(len(messages)) * choices.below(2)
        repeated = bytes(choices.below(256) for _ in range(16))
        for place in range(at, min(at + choices.pick([3, 10, 99, 99]), len(messages))):
            with suppress(WireError):
                messages[place] = decode(encode(change(messages[place], Choices(repeated))))
    return messages


def geometry_guidance(data):
    """Gives a tap the mutated guidance of a letterboxed chain, and returns its slices and fits."""
    choices = Choices(data)
    recorded = letterboxed_traffic(choices.pick(SCANS))
    times_s, told = zip(*recorded.told, strict=True)
    told = _changed_run(told, choices, _odd_guidance, decode_from_server)
    agent, codec = SimulatedAgent(recorded.frames, DestinationTap(), 0.0), SliceCodec(recorded.spec)
    slices, fits, now_s = 0, [], times_s[0]
    with suppress(WireError):
        while not agent.ended:
            for sent in (m for at_s, m in zip(times_s, told, strict=True) if at_s == now_s):
                agent.tap.receive(sent)
            now_s += BATCH_S
            agent.make_batch(now_s, codec)
            try:
                batches = list(agent.sent())
            except WireError as error:
                raise AssertionError(f"the agent would send a bad message: {error}") from None
            slices += sum(len(batch.slices) for batch in batches)
            fits += [b.geometry.fit for b in batches if b.geometry and b.geometry.fit]
            assert slices < 300, "a few seconds of video have become endless work"
    return slices, fits


def geometry_findings(data):
    """Scores a letterboxed chain with mutated fits, placements and formats, or an absurd pin."""
    choices = Choices(data)
    recorded = letterboxed_traffic(choices.pick(SCANS))
    received = _changed_run(recorded.received, choices, _odd_batch, decode_from_agent)
    pinned_at, pins = choices.below(4 * len(received)), Pins(geometry=_odd_geometry(choices))
    reference, codec = Reference("source0", recorded.spec, 120.0), SliceCodec(recorded.spec)
    slices = {piece.index: piece.data for batch in recorded.sent for piece in batch.slices}
    source, scores = list(recorded.sent), []
    session = ReceiverSession("receiver1", SessionSettings(), Pins())
    with suppress(WireError):
        for number, batch in enumerate(received, 1):
            while source and source[0].made_s <= batch.made_s:
                reference.add(source.pop(0))
            if number == pinned_at:
                session.pins = pins
            session.feed(batch)
            scores += _work_through(session, reference, slices, codec, batch.made_s)
    resumed = ReceiverSession("receiver1", SessionSettings(), Pins(), session.snapshot())
    assert resumed.alignment.geometry == session.alignment.geometry
    return scores


def _odd_sound(block, choices):
    """Two blocks that are silent, steady or noisy, and now and then far from their place."""
    channels = choices.pick([2, 2, 0, 1, 6])
    size = 2 * (12 + channels) if channels else 0
    noise = random.Random(block).randbytes(size)
    data = choices.pick([noise, noise, bytes(size), b"\xb0" * size, b"\xff" * size])
    first = max(block + choices.pick([0] * 12 + [-30, 5, 700, 10**9]), 0)
    return (PackedSound(first, 2, channels, data),) * choices.pick([1] * 6 + [0, 2])


def sound(data):
    """Gives the batches of both ends any sound that the wire admits, and returns the scores."""
    choices = Choices(data)
    recorded = letterboxed_traffic(SCANS[0])

    def with_sound(batches):
        for number, batch in enumerate(batches):
            if number % 8 == 0:
                repeated = bytes(choices.below(256) for _ in range(4))
            yield replace(batch, sound=_odd_sound(2 * number, Choices(repeated)))

    source, received = list(with_sound(recorded.sent)), list(with_sound(recorded.received))
    reference, codec = Reference("source0", recorded.spec, 120.0), SliceCodec(recorded.spec)
    slices = {piece.index: piece.data for batch in source for piece in batch.slices}
    watch, scores = SourceFaultDetector("source0", recorded.spec), []
    session = ReceiverSession("receiver1", SessionSettings(), Pins())
    for batch in received:
        while source and source[0].made_s <= batch.made_s:
            watch.feed(source[0])
            reference.add(source.pop(0))
        session.feed(batch)
        scores += _work_through(session, reference, slices, codec, batch.made_s)
    assert ReceiverSession("receiver1", SessionSettings(), Pins(), session.snapshot()).acked
    return scores


GEOMETRY_TARGETS = {target.__name__: target for target in (geometry_guidance, geometry_findings)}
TARGETS = {
    target.__name__: target
    for target in (
        message,
        packed,
        features,
        conversation,
        guidance,
        sound,
        stills,
        relays,
        reports,
    )
} | GEOMETRY_TARGETS
