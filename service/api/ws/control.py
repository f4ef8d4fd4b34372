"""The text messages that a client may send."""

from typing import Annotated, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from voxmend.service.api.refusal import BAD_MESSAGE, Refusal, describe

_REMEDY = (
    'Send audio in binary messages, and as text only {"type": "keepalive"}, {"type": "flush"}, {"type": "close"} '
    'or, with framing=raw, {"type": "lost", "ms": 20}; /v1/pace also takes {"type": "end"} and {"type": "interrupt"}, '
    'and /v1/call those and {"type": "dtmf", "digits": "1"}'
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


class Keys(BaseModel):
    """Key presses to send to the caller, after what has been said so far."""

    type: Literal["dtmf"]
    digits: str = Field(validation_alias=AliasChoices("digits", "digit"), description="Any of 0–9, *, # and A–D.")


class Remote(BaseModel):
    """What the caller's SDP says, at the answer or a re-INVITE. What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")

    type: Literal["remote"]
    address: str | None = Field(default=None, description="`host:port`, within `--rtp-remotes`. Null is a hold.")
    srtp: str | None = Field(default=None, description="The SDP, or its `a=crypto` line. `crypto` answers it.")


# The messages that only some routes take.
Instruction = Lost | Configure | ReplyControl | Keys | Remote

CONTROL: TypeAdapter[Command | Instruction] = TypeAdapter(Annotated[Command | Instruction, Field(discriminator="type")])


def misplaced(
    instruction: Instruction, remedy_for_lost: str = "only /v1/conceal takes lost, with framing=raw"
) -> Refusal:
    if isinstance(instruction, ReplyControl):
        return Refusal(
            f'only /v1/pace takes {instruction.type}, and /v1/call; to end a stream, send {{"type": "close"}}',
            BAD_MESSAGE,
        )
    if isinstance(instruction, Keys | Remote):
        return Refusal(f"only /v1/call takes {instruction.type}", BAD_MESSAGE)
    return Refusal(
        remedy_for_lost if isinstance(instruction, Lost) else "only /v1/simulate takes configure", BAD_MESSAGE
    )


def parse_control(text: str) -> Command | Instruction:
    try:
        return CONTROL.validate_json(text)
    except ValidationError as error:
        raise Refusal(f"{describe(error)}. {_REMEDY}", BAD_MESSAGE) from None
