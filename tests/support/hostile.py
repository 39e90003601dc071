"""Fuzz targets for the code that reads what an untrusted agent or server sends.

Each target turns arbitrary bytes into malformed or misleading input, mostly by mutating recorded
traffic. The product must accept that input or raise `WireError`; any other exception is a bug.
A target is a function of bytes so that the fuzzer and the seeded tests can drive the same ones.
"""

import json
import math
import random
from contextlib import suppress
from copy import copy
from fractions import Fraction
from functools import cache

import msgspec
import numpy as np
import zstandard
from msgspec.structs import force_setattr, replace

from rrvqm.alignment.reference import Reference
from rrvqm.detection.source import SourceFaultDetector
from rrvqm.errors import InputError, SettingError, WireError
from rrvqm.extraction.destination_tap import DestinationTap
from rrvqm.extraction.tap import BATCH_S
from rrvqm.geometry import Geometry, Registration
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import pool
from rrvqm.picture import Frame
from rrvqm.scoring.session import ReceiverSession, SessionSettings
from rrvqm.wire import packing
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import (
    Follow,
    FrameMapping,
    Guidance,
    PackedSignatures,
    Pins,
    Placement,
    Search,
)
from rrvqm.wire.sound import PackedSound
from tests.fixtures.record import PROFILES, recorded_versions
from tests.support.letterboxed_traffic import SCANS, letterboxed_traffic
from tests.support.simulation import SimulatedAgent
from tests.support.traffic import Recorded
from tests.support.video import pictures

_INTEGERS = 0, 1, 2, 5, 20, -1, -20, 64, 176, 240, 2048, 8192, 1_000_000, 1 << 32, (1 << 48) - 1
_FLOATS = 0.0, 0.25, 4.0, 60.0, -255.0, 255.0, 3600.0, -3600.0, 1e11, -1e11, 1e-300
_STARTS = 0.0, 20.0, 0.5, -0.999, 143.5, 175.9, -300.0, 8192.0, -8191.0, -16384.0
_LENGTHS = 144.0, 176.0, 104.0, 1.001, 2.5, 30.0, 700.0, 8192.0, 16384.0
"""Of an axis of a geometry, in pixels."""


class Choices:
    """Reads a sequence of choices from the fuzzer's bytes. Once they run out, every choice is 0."""

    def __init__(self, data):
        self._data = iter(data)

    def below(self, count):
        value = next(self._data, 0)
        return (value if count <= 256 else value << 8 | next(self._data, 0)) % count

    def pick(self, options):
        return options[self.below(len(options))]


@cache
def traffic(profile):
    folder = recorded_versions()[-1]
    return [Recorded(folder / f"{profile}-{role}.msgpack") for role in ("source", "destination")]


def _mutated_bytes(data, choices):
    """Compressed data is mutated before compression, or the decompressor would refuse most."""
    with suppress(zstandard.ZstdError):
        if data and choices.below(8):
            return zstandard.compress(_mutated_bytes(zstandard.decompress(data), choices))
    if not data or choices.below(8) == 7:
        return data[: choices.below(len(data) + 1)]
    # Counted from the end, where signatures have their times.
    end = len(data) - choices.below(choices.pick([min(256, len(data)), len(data)]))
    count = min(choices.pick([1, 2, 5, 25, 4096]), end)
    return data[: end - count] + bytes([choices.below(256)]) * count + data[end:]


def _mutated(value, choices):
    """Returns a value of the same type, changed in one place."""
    match value:
        case bool():
            return not value
        case int():
            return choices.pick(
                [choices.pick(_INTEGERS), value + choices.pick(_INTEGERS), value - 5, -value]
            )
        case float():
            return choices.pick(_FLOATS) + choices.pick([0, value])
        case bytes():
            return _mutated_bytes(value, choices)
        case msgspec.Struct():
            name = choices.pick(value.__struct_fields__)
            mutated = copy(value)
            # Unlike `replace`, this skips the struct's own checks.
            force_setattr(mutated, name, _mutated(getattr(value, name), choices))
            return mutated
        case tuple() if value and choices.below(4) < 3:
            at = choices.below(len(value))
            return (*value[:at], _mutated(value[at], choices), *value[at + 1 :])
        case tuple():
            return choices.pick([(), value[::-1], value * 2, value * 8])
    return choices.pick([None, "other", *_INTEGERS])


def _mutated_run(messages, choices, decode):
    """Returns the messages with some changed or left out. Each one still decodes."""
    messages = list(messages)
    for _ in range(choices.below(6)):
        at = choices.below(len(messages))
        # The same change to all that follow gets past the checks of order.
        repeated = bytes(choices.below(256) for _ in range(12))
        for place in range(at, min(at + choices.pick([1, 1, 3, 99]), len(messages))):
            with suppress(WireError):
                messages[place] = decode(encode(_mutated(messages[place], Choices(repeated))))
        if choices.below(8) == 7:
            del messages[at + 1 : at + 1 + choices.below(12)]
    return messages


def message(data):
    for decode in decode_from_agent, decode_from_server:
        with suppress(WireError):
            decoded = decode(data)
            assert decode(encode(decoded)) == decoded


def packed(data):
    source, _ = traffic("full")
    choices = Choices(data)
    signatures = choices.pick([batch for batch in source.batches if batch.signatures]).signatures[0]
    for suspect in data, _mutated_bytes(signatures.data, choices):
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
    for suspect in data, _mutated_bytes(piece.data, choices):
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
        runs[side] = _mutated_run(runs[side], choices, decode_from_agent)
    (hello, *sent), (greeting, *received) = runs
    if hello.spec is None or hello.spec.profile == "exact":
        return []
    try:
        codec = SliceCodec(hello.spec)
    except (InputError, SettingError):
        return []
    reference, slices = _take_source(hello, sent)
    settings = SessionSettings(capabilities=greeting.capabilities)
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
    messages = _mutated_run([valid] * 4, choices, decode_from_server)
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
            return replace(sent, geometry=_mutated(search, choices))
        case 2 if search:
            start, reach = _odd_registration(choices), choices.pick([0, 2, 32])
            return replace(sent, geometry=replace(search, start=start, reach_frames=reach))
        case 3:
            return replace(sent, placement=_odd_placement(sent.placement or Placement(), choices))
        case 4 if mappings:
            return replace(sent, mappings=_mutated(mappings, choices))
    odd = tuple(replace(m, placement=_odd_placement(m.placement, choices)) for m in mappings)
    return replace(sent, mappings=odd or sent.mappings)


def _odd_batch(batch, choices):
    finding = batch.geometry
    match choices.below(8):
        case 0 | 1 if finding:
            return replace(batch, geometry=_mutated(finding, choices))
        case 2 | 3 if finding and finding.fit:
            fit = _mutated(finding.fit, choices)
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
            return replace(batch, format=_mutated(batch.format, choices))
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
    target.__name__: target for target in (message, packed, features, conversation, guidance, sound)
} | GEOMETRY_TARGETS
