"""Turns any bytes into hostile input for the wire's readers. Only `WireError` may come out.

Each target is a function of bytes, so that the fuzzer and the seeded tests drive the same ones.
"""

import json
import math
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
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import pool
from rrvqm.picture import Frame
from rrvqm.scoring.session import ReceiverSession, SessionSettings
from rrvqm.wire import packing
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import Follow, FrameMapping, Guidance, PackedSignatures, Placement, Search
from tests.fixtures.record import PROFILES, recorded_versions
from tests.support.traffic import Recorded
from tests.support.video import pictures

_WHOLE = 0, 1, 2, 5, 20, -1, -20, 64, 176, 240, 2048, 8192, 1_000_000, 1 << 32, (1 << 48) - 1
_REAL = 0.0, 0.25, 4.0, 60.0, -255.0, 255.0, 3600.0, -3600.0, 1e11, -1e11, 1e-300


class Dice:
    """Choices read from bytes. They are all 0 once the bytes run out."""

    def __init__(self, data):
        self._data = iter(data)

    def below(self, count):
        value = next(self._data, 0)
        return (value if count <= 256 else value << 8 | next(self._data, 0)) % count

    def pick(self, choices):
        return choices[self.below(len(choices))]


@cache
def traffic(profile):
    folder = recorded_versions()[-1]
    return [Recorded(folder / f"{profile}-{role}.msgpack") for role in ("source", "destination")]


def _bent_bytes(data, dice):
    """Compressed data is changed inside, or next to none would get past the decompressor."""
    with suppress(zstandard.ZstdError):
        if data and dice.below(8):
            return zstandard.compress(_bent_bytes(zstandard.decompress(data), dice))
    if not data or dice.below(8) == 7:
        return data[: dice.below(len(data) + 1)]
    # Counted from the end, where signatures have their times.
    end = len(data) - dice.below(dice.pick([min(256, len(data)), len(data)]))
    count = min(dice.pick([1, 2, 5, 25, 4096]), end)
    return data[: end - count] + bytes([dice.below(256)]) * count + data[end:]


def _bent(value, dice):
    """A value of the same type, changed in one place."""
    match value:
        case bool():
            return not value
        case int():
            return dice.pick([dice.pick(_WHOLE), value + dice.pick(_WHOLE), value - 5, -value])
        case float():
            return dice.pick(_REAL) + dice.pick([0, value])
        case bytes():
            return _bent_bytes(value, dice)
        case msgspec.Struct():
            name = dice.pick(value.__struct_fields__)
            bent = copy(value)
            # Unlike `replace`, this passes by the struct's own checks.
            force_setattr(bent, name, _bent(getattr(value, name), dice))
            return bent
        case tuple() if value and dice.below(4) < 3:
            at = dice.below(len(value))
            return (*value[:at], _bent(value[at], dice), *value[at + 1 :])
        case tuple():
            return dice.pick([(), value[::-1], value * 2, value * 8])
    return dice.pick([None, "other", *_WHOLE])


def _bent_run(messages, dice, decode):
    """Some of them changed, or left out. Every one is still a valid message."""
    messages = list(messages)
    for _ in range(dice.below(6)):
        at = dice.below(len(messages))
        # The same change to all that follow gets past the checks of order.
        choices = bytes(dice.below(256) for _ in range(12))
        for place in range(at, min(at + dice.pick([1, 1, 3, 99]), len(messages))):
            with suppress(WireError):
                messages[place] = decode(encode(_bent(messages[place], Dice(choices))))
        if dice.below(8) == 7:
            del messages[at + 1 : at + 1 + dice.below(12)]
    return messages


def message(data):
    for decode in decode_from_agent, decode_from_server:
        with suppress(WireError):
            decoded = decode(data)
            assert decode(encode(decoded)) == decoded


def packed(data):
    source, _ = traffic("full")
    dice = Dice(data)
    signatures = dice.pick([batch for batch in source.batches if batch.signatures]).signatures[0]
    for hostile in data, _bent_bytes(signatures.data, dice):
        with suppress(WireError):
            signatures = packing.unpack_signatures(PackedSignatures(0, signatures.count, hostile))
            assert np.isfinite(signatures["seen_s"]).all()
    for unpack in packing.unpack_points, packing.unpack_matches:
        with suppress(WireError):
            unpack(data)


def features(data):
    dice = Dice(data)
    source, _ = traffic(dice.pick(PROFILES))
    codec = SliceCodec(source.hello.spec)
    piece = dice.pick([batch for batch in source.batches if batch.slices]).slices[0]
    index = dice.pick([piece.index, (1 << 48) - 1])
    for hostile in data, _bent_bytes(piece.data, dice):
        with suppress(WireError):
            pair = codec.decode(index, piece.data), codec.decode(index, hostile)
            values = codec.compare(*pair[:: dice.pick([1, -1])], None)
            assert math.isfinite(pool([values]).vqm)


def conversation(data):
    """A source and a receiver, either of which may lie, as a server takes them."""
    dice = Dice(data)
    source, destination = traffic(dice.pick(PROFILES))
    runs = [[agent.hello, *agent.batches] for agent in (source, destination)]
    for side in dice.pick([[1], [0], [0, 1]]):
        runs[side] = _bent_run(runs[side], dice, decode_from_agent)
    (hello, *sent), (greeting, *received) = runs
    if hello.spec is None or hello.spec.profile == "exact":
        return []
    try:
        codec = SliceCodec(hello.spec)
    except (InputError, SettingError):
        return []
    reference, slices = _take_source(hello, sent)
    session, scores = ReceiverSession(greeting.run, SessionSettings(), greeting.pins), []
    with suppress(WireError):
        for batch in received:
            session.feed(batch)
            for _ in range(100):
                scores += _advance(session, reference, slices, codec, destination.end_s)
                if not session.busy:
                    break
            assert not session.busy
    resumed = ReceiverSession(greeting.run, SessionSettings(), greeting.pins, session.snapshot())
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
    """A server that lies to a destination."""
    dice = Dice(data)
    source, _ = traffic("full")
    spec, run = source.hello.spec, source.hello.run
    probe = next(batch.probes[0] for batch in source.batches if batch.probes)
    cuts = (
        FrameMapping(1, 0, 12, spec.format.rate),
        FrameMapping(1, 12, 36, spec.format.rate, Placement(2, 1)),
    )
    honest = Guidance(run, cuts, Placement(), (Search(probe, 0, 20, expected=3),), 0.0)
    messages = _bent_run([honest] * 4, dice, decode_from_server)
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
                batch, cuttings = tap.batch(number / 25)
                pieces = tuple(cutting.to_slice(cutting.extract(codec)) for cutting in cuttings)
                encode(replace(batch, slices=pieces))
                made += len(pieces)
                assert made < 100, "one second of video has become endless work"
                if not tap.has_pending_slices:
                    break
    return made


TARGETS = {
    target.__name__: target for target in (message, packed, features, conversation, guidance)
}
