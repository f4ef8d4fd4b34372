"""The JSON schema of the websockets' settings and text messages."""

from dataclasses import fields
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, create_model

from voxmend.service.api.reference import routes
from voxmend.service.api.reference.answers import FormantFrame
from voxmend.service.api.ws import settings
from voxmend.service.api.ws.control import CONTROL
from voxmend.service.stream.pacing.reports import PlayedReply
from voxmend.service.stream.playout import reports


class Ready(BaseModel):
    """The settings in force, each under its name. `configured` answers a `configure`."""

    model_config = ConfigDict(extra="allow")
    type: Literal["ready", "configured"]
    sample_rate: int
    latency_ms: float = Field(description="The most audio that is held back.")
    rtp_address: str | None = Field(default=None, description="On /v1/call, the `host:port` for the caller's RTP.")
    channels: list[str] | None = Field(default=None, description="On /v1/simulate, the versions in their order.")
    frame_ms: float | None = Field(default=None, description="On /v1/pace, the length of each binary message.")
    max_queued_s: float | None = Field(default=None, description="On /v1/pace, how far ahead a client may send.")


class Gap(BaseModel):
    """A stretch that was filled, once it has ended. Times count from the first sample of the output."""

    type: Literal["gap"]
    start_ms: float
    duration_ms: float
    packets_lost: int


class Damage(BaseModel):
    """A gap in the damaged version, in which nothing is filled. Times count from the output's first sample."""

    type: Literal["damage"]
    start_ms: float
    duration_ms: float
    packets_lost: int


class Dtmf(BaseModel):
    """A key press in RTP, at its start."""

    type: Literal["dtmf"]
    digit: str
    time_ms: float


class Jump(BaseModel):
    """The output leaves out a pause that was longer than `max_gap_ms`. Formant frames' times still count it."""

    type: Literal["jump"]
    time_ms: float
    duration_ms: float = Field(description="What is left out.")


_EVENT_TYPES = {reports.Gap: "gap", reports.KeyPress: "dtmf", reports.Jump: "jump"}


def event_message(event: reports.Event) -> dict[str, object]:
    return {"type": _EVENT_TYPES[type(event)], **{name: getattr(event, name) for name in event.__match_args__}}


class Nack(BaseModel):
    """With nack=true: the packets to send again."""

    type: Literal["nack"]
    ssrc: int
    sequences: list[int] = Field(description="Their RTP sequence numbers.")


class Caution(BaseModel):
    """The stream goes on, but something looks wrong, such as the order of its bytes."""

    type: Literal["warning"]
    message: str


_FIGURES = {
    "packets_received": "Audio packets that came in time; with bare samples, messages.",
    "packets_lost": "Audio packets that were missing at their deadline.",
    "packets_late": "Those that came after it, or came from another source.",
    "packets_duplicate": "Packets that came twice.",
    "packets_malformed": "Packets that could not be used.",
    "concealed_ms": "The audio that was filled.",
    "jitter_ms": "RFC 3550's; 0 on the packet clock.",
    "loss": "The share of about the last 250 packets that was lost.",
    "burst": "The mean run of those.",
    "expected_loss": "What to tell an Encoder at the other end.",
    "delay_ms": "The delay in force.",
}
_ROUTES_OWN_FIGURES = {
    "frames": (int, "On /v1/formants, the frames that were sent."),
    "network_loss": (float, "On /v1/simulate, the share of recent packets lost, before any was sent again."),
    "packets_sent": (int, "On /v1/call, the RTP packets that were sent to the caller."),
    "frames_dropped": (int, "On /v1/call, the caller's frames that were left unread for 30 s."),
    "strangers_packets": (int, "On /v1/call, the packets that were ignored because the caller did not send them."),
}


def _figures() -> dict[str, Any]:
    """The type and default of each field of a receiver's Stats. A whole default is written without a fraction."""
    optional = {field.name: (field.type, int(getattr(reports.Stats(), field.name))) for field in fields(reports.Stats)}
    required = {"type": (Literal["stats", "summary"], ...), "packets_received": (int, ...), "packets_lost": (int, ...)}
    optional |= {"delay_ms": (float, 0)}
    figures: dict[str, Any] = required | {name: field for name, field in optional.items() if name not in required}
    own = {name: (kind, Field(0, description=meaning)) for name, (kind, meaning) in _ROUTES_OWN_FIGURES.items()}
    return {
        name: (kind, Field(default, description=_FIGURES.get(name))) for name, (kind, default) in figures.items()
    } | own


Stats: Any = create_model(
    "Stats", __doc__="Totals so far. Those with no meaning here are as in WebRTC's getStats.", **_figures()
)


class Reply(BaseModel):
    """A reply has ended. This follows its last frame, once for each reply that had any audio."""

    type: Literal["reply"]
    played_s: float = Field(description="How much of the reply's own audio was played. Cut its transcript there.")
    interrupted: bool


def reply_message(reply: PlayedReply) -> dict[str, object]:
    return Reply(type="reply", played_s=reply.played_s, interrupted=reply.interrupted).model_dump()


class Crypto(BaseModel):
    """SRTP is on. This answers a `remote` that has `srtp`."""

    type: Literal["crypto"]
    crypto: str = Field(description="The `a=crypto` line for your own SDP.")


class Ended(BaseModel):
    """The call is over. `summary` follows."""

    type: Literal["ended"]
    ending: Literal["bye", "unreachable", "idle", "closed"] = Field(
        description="The caller sent RTCP's BYE, its port is shut, it has stopped sending, or the client closed."
    )


class PaceStats(BaseModel):
    """Totals so far."""

    type: Literal["stats", "summary"]
    replies: int = Field(description="Those that have begun to arrive.")
    breaks: int = Field(description="The times that the audio ran out inside speech, for too long to conceal.")
    waited_ms: float = Field(description="Before the replies' first sounds, and in their pauses.")
    stretched_ms: float = Field(description="Added by slowing speech.")
    concealed_ms: float = Field(description="Filled inside speech, because the audio had run out.")
    shortened_ms: float = Field(description="Taken out again, to catch up.")
    queued_s: float = Field(description="The audio that is waiting to play now.")


class Frame(FormantFrame):
    """What is in hertz is null in a frame that has no pitch, or no formants."""

    concealed: bool = Field(description="Whether some of its audio was lost, and filled.")


class Frames(BaseModel):
    """Formant frames, in order."""

    type: Literal["frames"]
    frames: list[Frame]


class Error(BaseModel):
    """The cause and the remedy. The server then closes: with 1012 to 1014, try again."""

    type: Literal["error"]
    message: str


_SERVER_MESSAGE: Any = (
    Ready | Gap | Damage | Dtmf | Jump | Nack | Caution | Stats | Reply | Crypto | Ended | PaceStats | Frames | Error
)


def websocket_schema() -> dict[str, Any]:
    """A schema that accepts any text message, in either direction. It also describes the routes and their settings."""
    parts: dict[str, TypeAdapter[Any]] = {
        "ClientMessage": CONTROL,
        "ServerMessage": TypeAdapter(_SERVER_MESSAGE),
    }
    adapters = parts | {route.settings.__name__: TypeAdapter(route.settings) for route in routes.STREAMS.values()}
    schemas, shared = TypeAdapter.json_schemas([(name, "validation", adapter) for name, adapter in adapters.items()])
    definitions = shared["$defs"] | {name: schemas[name, "validation"] for name in parts}
    for name, field in definitions["FormantSettings"]["properties"].items():
        if name not in settings.BARE_FORMANT_SETTINGS:
            field["x-when"] = "with framing=rtp"
    for route in ("CallSettings", "DecodeSettings"):  # These always take RTP, and have no `framing`.
        for field in definitions[route]["properties"].values():
            if "framing" in field.get("x-when", ""):
                del field["x-when"]
    payload_type = definitions["CallSettings"]["properties"]["payload_type"]
    payload_type["description"] = payload_type["description"].replace("`encoding`", "`rtp_encoding`")
    for name, field in definitions["Configure"]["properties"].items():
        setting = definitions["SimulateSettings"]["properties"].get(name, {})
        field |= {key: value for key, value in setting.items() if key != "default"}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "voxmend's websocket messages",
        "anyOf": [{"$ref": f"#/$defs/{name}"} for name in parts],
        "$defs": definitions,
        "x-keys": routes.HOW_TO_SEND_A_KEY,
        "x-basics": routes.HOW_STREAMS_WORK,
        "x-close-codes": routes.CLOSE_CODES,
        "x-routes": routes.describe(),
    }
