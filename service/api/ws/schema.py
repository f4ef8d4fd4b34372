"""The JSON schema of the websockets' settings and text messages."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from voxmend.service.api.ws import settings
from voxmend.service.api.ws.control import CONTROL


class Ready(BaseModel):
    """The settings in force. `configured` answers a `configure`."""

    model_config = ConfigDict(extra="allow")
    type: Literal["ready", "configured"]
    sample_rate: int
    latency_ms: float


class Gap(BaseModel):
    type: Literal["gap"]
    start_ms: float
    duration_ms: float
    packets_lost: int


class Dtmf(BaseModel):
    type: Literal["dtmf"]
    digit: str
    time_ms: float


class Stats(BaseModel):
    type: Literal["stats", "summary"]
    packets_received: int
    packets_lost: int
    packets_late: int = 0
    packets_duplicate: int = 0
    packets_malformed: int = 0
    concealed_ms: float = 0
    jitter_ms: float = 0
    loss: float = 0
    burst: float = 1
    expected_loss: float = 0
    total_samples_received: int = 0
    concealed_samples: int = 0
    concealment_events: int = 0
    inserted_samples_for_deceleration: int = 0
    removed_samples_for_acceleration: int = 0
    jitter_buffer_delay: float = 0
    jitter_buffer_emitted_count: int = 0
    fec_packets_received: int = 0
    delay_ms: float = 0
    frames: int = 0


class Frame(BaseModel):
    time: float
    voiced: bool
    pitch: float | None
    frequency: list[float] | None
    bandwidth: list[float] | None
    uncertainty: list[float] | None
    amplitude: list[float] = Field(min_length=4, max_length=4)
    concealed: bool


class Frames(BaseModel):
    type: Literal["frames"]
    frames: list[Frame]


class Error(BaseModel):
    type: Literal["error"]
    message: str


def websocket_schema() -> dict[str, Any]:
    """A schema that accepts any text message, in either direction. Its `$defs` has each route's settings too."""
    parts: dict[str, TypeAdapter[Any]] = {
        "ClientMessage": CONTROL,
        "ServerMessage": TypeAdapter(Ready | Gap | Dtmf | Stats | Frames | Error),
    }
    routes = settings.ConcealSettings, settings.DecodeSettings, settings.FormantSettings, settings.SimulateSettings
    adapters = parts | {model.__name__: TypeAdapter(model) for model in routes}
    schemas, shared = TypeAdapter.json_schemas([(name, "validation", adapter) for name, adapter in adapters.items()])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "voxmend's websocket messages",
        "anyOf": [{"$ref": f"#/$defs/{name}"} for name in parts],
        "$defs": shared["$defs"] | {name: schemas[name, "validation"] for name in parts},
    }
