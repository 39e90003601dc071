"""What a rule or a silence matches now, as the API returns it."""

from pydantic import BaseModel, Field


class Match(BaseModel):
    """A source or a receiver that is covered."""

    channel: str
    receiver: str | None = Field(description="Null for the source.")
    affected: bool = Field(
        description="It breaches the rule now, or has an alert that the silence would mute."
    )
    value: float | None = Field(description="For a rule on a measure: its value, if it is current.")
    alerts: list[str] = Field(description="For a silence: the rules of the alerts that it matches.")


class Matches(BaseModel):
    sources: int = Field(description="How many sources are covered.")
    receivers: int = Field(description="How many receivers are covered.")
    affected: int = Field(description="How many of both are affected.")
    agents: list[Match] = Field(description="The first of them, with the affected ones first.")
    complete: bool = Field(description="False if the fleet is too large to be examined in full.")


class StoredMatches(Matches):
    id: str = Field(description="The rule's name, or the silence's id.")


class Preview(Matches):
    warnings: list[str] = Field(description="Reasons why it may not do what its author means.")
