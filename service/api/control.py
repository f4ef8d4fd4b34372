"""The text messages that a client may send."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from voxmend.service.api.refusal import BAD_MESSAGE, Refusal, describe

_REMEDY = (
    'Send audio in binary messages, and as text only {"type": "keepalive"}, {"type": "flush"}, {"type": "close"} '
    'or, with framing=raw, {"type": "lost", "ms": 20}'
)


class Command(BaseModel):
    type: Literal["keepalive", "flush", "close"]


class Lost(BaseModel):
    type: Literal["lost"]
    ms: float = Field(strict=True)


_CONTROL: TypeAdapter[Command | Lost] = TypeAdapter(Annotated[Command | Lost, Field(discriminator="type")])


def parse_control(text: str) -> Command | Lost:
    try:
        return _CONTROL.validate_json(text)
    except ValidationError as error:
        raise Refusal(f"{describe(error)}. {_REMEDY}", BAD_MESSAGE) from None
