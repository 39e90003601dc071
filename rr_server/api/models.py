"""The response models that only the API uses. The shared ones are in `rr_server.models`."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

_Item = TypeVar("_Item")


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="Pass it as `cursor` for the next page.")


class Problem(BaseModel):
    """An error, in the format of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"
