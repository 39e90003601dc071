"""Incidents and their evidence, as the API returns them."""

from pydantic import BaseModel, Field

from rr_server.fields import Time


class Acknowledgement(BaseModel):
    time: Time
    by: str | None = Field(description="The token's name. Null if the server asks for no token.")
    comment: str


from rrvqm.documents import Phase  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.documents import IncidentState  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
