"""Mutates recorded traffic, by choices that are read from a fuzzer's bytes."""

from contextlib import suppress
from copy import copy
from functools import cache

import msgspec
import zstandard
from msgspec.structs import force_setattr

from rrvqm.errors import WireError
from rrvqm.wire.codec import encode
from tests.fixtures.record import recorded_versions
from tests.support.traffic import Recorded

_INTEGERS = 0, 1, 2, 5, 20, -1, -20, 64, 176, 240, 2048, 8192, 1_000_000, 1 << 32, (1 << 48) - 1
_FLOATS = 0.0, 0.25, 4.0, 60.0, -255.0, 255.0, 3600.0, -3600.0, 1e11, -1e11, 1e-300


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


def mutated_bytes(data, choices):
    """Compressed data is mutated before compression, or the decompressor would refuse most."""
    with suppress(zstandard.ZstdError):
        if data and choices.below(8):
            return zstandard.compress(mutated_bytes(zstandard.decompress(data), choices))
    if not data or choices.below(8) == 7:
        return data[: choices.below(len(data) + 1)]
    # Counted from the end, where signatures have their times.
    end = len(data) - choices.below(choices.pick([min(256, len(data)), len(data)]))
    count = min(choices.pick([1, 2, 5, 25, 4096]), end)
    return data[: end - count] + bytes([choices.below(256)]) * count + data[end:]


def mutated(value, choices):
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
            return mutated_bytes(value, choices)
        case msgspec.Struct():
            name = choices.pick(value.__struct_fields__)
            changed = copy(value)
            # Unlike `replace`, this skips the struct's own checks.
            force_setattr(changed, name, mutated(getattr(value, name), choices))
            return changed
        case tuple() if value and choices.below(4) < 3:
            at = choices.below(len(value))
            return (*value[:at], mutated(value[at], choices), *value[at + 1 :])
        case dict() if value:
            key = choices.pick(list(value))
            return value | {choices.pick([key, key, "other"]): mutated(value[key], choices)}
        case tuple():
            return choices.pick([(), value[::-1], value * 2, value * 8])
    return choices.pick([None, "other", *_INTEGERS])


def mutated_run(messages, choices, decode):
    """Returns the messages with some changed or left out. Each one still decodes."""
    messages = list(messages)
    for _ in range(choices.below(6)):
        at = choices.below(len(messages))
        # The same change to all that follow gets past the checks of order.
        repeated = bytes(choices.below(256) for _ in range(12))
        for place in range(at, min(at + choices.pick([1, 1, 3, 99]), len(messages))):
            with suppress(WireError):
                messages[place] = decode(encode(mutated(messages[place], Choices(repeated))))
        if choices.below(8) == 7:
            del messages[at + 1 : at + 1 + choices.below(12)]
    return messages
