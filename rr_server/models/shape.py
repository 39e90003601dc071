"""Gives plain documents the fields of an API model, for lists that are too long to validate."""

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel

Document = dict[str, Any]


class Shape:
    """Does what validating with `model` and dumping would, to values that are right already.

    It adds the defaults of missing fields, and drops the fields that the model does not have. It
    follows nested models, but not lists of them. It checks and converts nothing.
    """

    def __init__(self, model: type[BaseModel]) -> None:
        fields = model.model_fields
        self._defaults = {
            name: None if f.is_required() else f.default for name, f in fields.items()
        }
        self._keeps_extra = model.model_config.get("extra") == "allow"
        self._nested = [
            (name, Shape(inner)) for name, f in fields.items() for inner in _models_in(f.annotation)
        ]

    def of(self, document: Document) -> Document:
        shaped: Document = self._defaults | document
        while len(shaped) > len(self._defaults) and not self._keeps_extra:
            shaped.popitem()  # The fields that the model lacks come last.
        for name, inner in self._nested:
            if shaped[name] is not None:
                shaped[name] = inner.of(shaped[name])
        return shaped


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yields the model of a field such as `Score` or `Score | None`."""
    if get_origin(annotation) not in (list, dict, tuple):
        for option in get_args(annotation) or (annotation,):
            if isinstance(option, type) and issubclass(option, BaseModel):
                yield option
