"""What the stand-ins share."""

from pydantic import BaseModel, ConfigDict, ValidationError

from tests.support.webhook import Webhook


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Service(Webhook):
    """Answers with each of `statuses` in turn, and from then on as its service would.

    `received` has the bodies that it took, parsed by `schema`, and `refused` the reasons why not.
    """

    schema: type[BaseModel]
    max_bytes: int
    success = 200
    refusal = b""

    def __init__(self, *statuses, **options):
        super().__init__(*statuses, **options)
        self.received, self.refused = [], []

    def answer(self, headers, body):
        if self.statuses:
            return super().answer(headers, body)
        if len(body) > self.max_bytes or headers["content-type"] != "application/json":
            self.refused.append(f"{len(body)} bytes of {headers['content-type']}")
            return 400, self.refusal
        try:
            self.take(self.schema.model_validate_json(body))
        except ValidationError as error:
            self.refused.append(str(error))
            return 400, self.refusal
        return self.success, b""

    def take(self, document):
        self.received.append(document)
