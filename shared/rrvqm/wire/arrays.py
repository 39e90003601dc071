"""Derives the forms in which the results of `rrvqm.schema` travel: arrays of bounded fields.

An array keeps the uplink thin, but a field's place in it is part of the protocol. So a result's new
field must have a default, and come after the others.
"""

from collections.abc import Callable
from types import UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Generic,
    Literal,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from rrvqm.wire.fields import MAX_TEXT_CHARACTERS, Count, Number, Text

_Result = TypeVar("_Result", bound=Struct)
_Form = TypeVar("_Form", bound="ArrayOf[Any]")

_USUAL_BOUNDS = {float: Number, int: Count, str: Text, bool: bool, type(None): type(None)}


class ArrayOf(Struct, Generic[_Result], frozen=True, array_like=True):
    """A result as it travels. `array_form` gives a subclass its fields."""

    _result: ClassVar[type[Any]]
    _nested: ClassVar[dict[str, type["ArrayOf[Any]"]]]

    @classmethod
    def of(cls, result: _Result, **changed: object) -> Self:
        """A text that is too long for the wire is cut."""
        values = {name: getattr(result, name) for name in cls.__struct_fields__} | changed
        for name, value in values.items():
            if isinstance(value, str):
                values[name] = value[:MAX_TEXT_CHARACTERS]
            elif name in cls._nested and value is not None:
                values[name] = cls._nested[name].of(value)
        return cls(**values)

    def values(self) -> dict[str, Any]:
        """By name, with each nested array as its result."""
        values = asdict(self)
        for name in self._nested:
            values[name] = values[name] and values[name].result()
        return values

    def result(self) -> _Result:
        result: _Result = self._result(**self.values())
        return result


def array_form(
    *, required: int, order: str = "", without: str = "", **bounds: Any
) -> Callable[[type[_Form]], type[_Form]]:
    """Gives a subclass of `ArrayOf` its result's fields, less those named in `without`.

    Those named in `order` come first. An array must have at least `required` of them. `bounds` has
    the type of each field for which the usual bounds of a number or a text will not do.
    """

    def derive(form: Any) -> Any:
        (result,) = get_args(form.__orig_bases__[0])
        declared = {one.name: one for one in msgspec.structs.fields(result)}
        names = dict.fromkeys([*order.split(), *declared])
        for name in without.split():
            del names[name]
        fields: list[Any] = []
        nested = {}
        for place, name in enumerate(names):
            kind = bounds.get(name) or _bounded(declared[name].type)
            default = msgspec.NODEFAULT if place < required else _default(declared[name])
            fields.append((name, kind, default))
            for option in get_args(kind) or [kind]:
                if isinstance(option, type) and issubclass(option, ArrayOf):
                    nested[name] = option
        namespace = {"_result": result, "_nested": nested, "__doc__": form.__doc__}
        return msgspec.defstruct(
            form.__name__, fields, bases=(form,), module=form.__module__, namespace=namespace
        )

    return derive


def _default(declared: msgspec.structs.FieldInfo) -> Any:
    if declared.default_factory is msgspec.NODEFAULT:
        return declared.default
    return msgspec.field(default_factory=declared.default_factory)


def _bounded(kind: Any) -> Any:
    """Raises `KeyError` for a type that has no usual bounds, such as a list."""
    origin = get_origin(kind)
    if origin is Annotated:
        note = kind.__metadata__[0]
        return note if get_origin(note) is Literal else kind
    if origin in (Union, UnionType):
        return Union[tuple(map(_bounded, get_args(kind)))]  # noqa: UP007
    if origin is Literal or (isinstance(kind, type) and issubclass(kind, Struct)):
        return kind
    return _USUAL_BOUNDS[kind]
