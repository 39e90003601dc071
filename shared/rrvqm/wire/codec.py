"""Messages to bytes and back, with every field checked."""

from typing import TypeVar

import msgspec

from rrvqm.errors import WireError
from rrvqm.wire.fields import Message
from rrvqm.wire.messages import (
    Ack,
    Batch,
    Follow,
    Guidance,
    Hello,
    Notice,
    Pace,
    Ping,
    Pong,
    Refusal,
    Welcome,
)
from rrvqm.wire.report import Fetch, Relay, Report, Terms
from rrvqm.wire.stills import StillPermission, StillRequest

AgentMessage = Hello | Batch | Ping | Report | Fetch
ServerMessage = (
    Welcome
    | Ack
    | Pong
    | Follow
    | Guidance
    | StillRequest
    | StillPermission
    | Notice
    | Pace
    | Terms
    | Relay
    | Refusal
)

MAX_AGENT_MESSAGE_BYTES = 32 << 20
"""The largest message from an agent. A batch can carry many slices of a large picture."""
MAX_SERVER_MESSAGE_BYTES = MAX_AGENT_MESSAGE_BYTES + (4 << 20)
"""The largest `Relay`. It has room for a source's largest slice, and for the batches beside it."""
MAX_DIRECTION_BYTES = 256 << 10
"""The largest of a server's other messages, which carry no features."""
_MAX_DETAIL_CHARACTERS = 200
"""The decoder's error can quote the peer's input, so only this much of it is passed on."""

_T = TypeVar("_T")
_from_agent: msgspec.msgpack.Decoder[AgentMessage] = msgspec.msgpack.Decoder(AgentMessage)
_from_server: msgspec.msgpack.Decoder[ServerMessage] = msgspec.msgpack.Decoder(ServerMessage)


def encode(message: Message) -> bytes:
    return msgspec.msgpack.encode(message)


def decode_from_agent(data: bytes | str) -> AgentMessage:
    """Decode what an agent sent. Raises `WireError` for anything but a valid message."""
    return _decode(_from_agent, data, MAX_AGENT_MESSAGE_BYTES)


def decode_from_server(data: bytes | str) -> ServerMessage:
    """Decode what a server sent. Raises `WireError` for anything but a valid message."""
    message = _decode(_from_server, data, MAX_SERVER_MESSAGE_BYTES)
    if not isinstance(message, Relay):
        _check_size(data, MAX_DIRECTION_BYTES)
    return message


def _check_size(data: bytes | str, limit: int) -> None:
    if len(data) > limit:
        raise WireError(f"a message of {len(data)} bytes is over the size limit of {limit}")


def _decode(decoder: msgspec.msgpack.Decoder[_T], data: bytes | str, limit: int) -> _T:
    if isinstance(data, str):
        raise WireError("a message must be binary msgpack, not text")
    _check_size(data, limit)
    try:
        return decoder.decode(data)
    except RecursionError:
        raise WireError("a message is over the nesting limit") from None
    except (msgspec.DecodeError, ValueError, OverflowError) as error:
        raise WireError(f"bad message: {str(error)[:_MAX_DETAIL_CHARACTERS]}") from None
