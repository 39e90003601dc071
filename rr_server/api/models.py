"""The answers of the REST interface. Rules and silences are in `rr_server.alerts.rules`."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

_Item = TypeVar("_Item")


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page.")


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"
