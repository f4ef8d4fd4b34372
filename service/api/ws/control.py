"""The text messages that a client may send."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from voxmend.service.api.refusal import BAD_MESSAGE, Refusal, describe

_REMEDY = (
    'Send audio in binary messages, and as text only {"type": "keepalive"}, {"type": "flush"}, {"type": "close"} '
    'or, with framing=raw, {"type": "lost", "ms": 20}; /v1/pace also takes {"type": "end"} and {"type": "interrupt"}'
)


class Command(BaseModel):
    """`keepalive` does nothing. `flush` brings all that is held, and `stats`. `close` brings it, and `summary`."""

    type: Literal["keepalive", "flush", "close"]


class Lost(BaseModel):
    """With framing=raw: audio is missing here, and should be filled."""

    type: Literal["lost"]
    ms: float = Field(strict=True, description="How much, up to `max_gap_ms`.")


class Configure(BaseModel):
    """Changes the settings of these names. What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid", strict=True)

    type: Literal["configure"]
    loss: float = 0
    burst: float | None = None
    delay_ms: float = 0
    transport: str = "packets"
    method: str = "auto"


class ReplyControl(BaseModel):
    """`end` says that the reply is complete. `interrupt` fades it out, and drops it and those behind it."""

    type: Literal["end", "interrupt"]


# The messages that only some routes take.
Instruction = Lost | Configure | ReplyControl

CONTROL: TypeAdapter[Command | Instruction] = TypeAdapter(Annotated[Command | Instruction, Field(discriminator="type")])


def misplaced(
    instruction: Instruction, remedy_for_lost: str = "only /v1/conceal takes lost, with framing=raw"
) -> Refusal:
    if isinstance(instruction, ReplyControl):
        return Refusal(
            f'only /v1/pace takes {instruction.type}; to end a stream, send {{"type": "close"}}', BAD_MESSAGE
        )
    return Refusal(
        remedy_for_lost if isinstance(instruction, Lost) else "only /v1/simulate takes configure", BAD_MESSAGE
    )


def parse_control(text: str) -> Command | Instruction:
    try:
        return CONTROL.validate_json(text)
    except ValidationError as error:
        raise Refusal(f"{describe(error)}. {_REMEDY}", BAD_MESSAGE) from None
