"""The websockets: what each takes and gives, in the order in which it comes."""

from typing import Any, NamedTuple

from pydantic import BaseModel

from voxmend.service.api import access, refusal
from voxmend.service.api.config import flag_of
from voxmend.service.api.reference import examples
from voxmend.service.api.ws import settings
from voxmend.service.wire.carriers.carrier import Carrier
from voxmend.service.wire.carriers.table import CARRIERS

HOW_TO_SEND_A_KEY = [
    "A server that is public, or has `--api-keys`, wants a key on every route below /v1 but the schema's.",
    "Send the header `Authorization: Bearer KEY`.",
    f'A browser cannot set that on a websocket, so it offers the subprotocols `["{access.TOKEN_PROTOCOL}", KEY]`. '
    f"If the key has more than letters, digits, `.`, `-` and `_`, it sends `{access.ENCODED_KEY_PREFIX}` and then the "
    "key in URL-safe base64, with no padding.",
    "A missing or wrong key gets 401 or, on a websocket, an `error` and the close code 1008.",
]
HOW_STREAMS_WORK = [
    "Settings go in the query string, and unknown names are refused. Binary messages carry audio. "
    "Text messages are JSON with a `type`; ignore the types and the fields that you do not know.",
    "The server opens with `ready`. If it refuses a stream, at the start or later, it sends an `error` with the cause "
    "and the remedy, and then closes. So if a send fails, read what is left.",
]
CLOSE_CODES = {
    1000: "The stream ended as it should.",
    refusal.UNUSABLE_DATA: "The packets are unusable, or contradict the settings.",
    refusal.BAD_MESSAGE: "A text message is not one that this route takes.",
    refusal.BAD_SETTINGS: "A setting or the key is wrong, the route is off, or the stream is idle or past a limit.",
    refusal.TOO_BIG: "A message is over 1 MiB.",
    refusal.INTERNAL_ERROR: "The server failed, or the client answered no ping.",
    refusal.RESTARTING: "The server is shutting down. Connect again.",
    refusal.TRY_LATER: "The server is full or draining. Connect again.",
    refusal.BAD_GATEWAY: "The agent behind a carrier's route cannot be reached.",
}

_BARE = "bare mono samples, cut anywhere, perhaps after a WAV header. `linear16` and `float32` are little-endian."
_RTP_OR_BARE = f"With framing=rtp, one RTP packet, in which `linear16` is BIG-endian. With framing=raw, {_BARE}"
_AUDIO = "Gapless mono 16-bit little-endian samples at `sample_rate`, whatever came in."


class Stream(NamedTuple):
    """Messages go by their models' names. Those that every route has are not listed."""

    summary: str
    settings: type[BaseModel]
    binary_in: str
    binary_out: str | None
    takes: tuple[str, ...]
    gives: tuple[str, ...]
    totals: str = "Stats"


STREAMS = {
    "conceal": Stream(
        "Fills the gaps in a stream of audio.",
        settings.ConcealSettings,
        _RTP_OR_BARE,
        _AUDIO,
        ("Lost",),
        ("Gap", "Dtmf", "Jump", "Nack", "Caution", "Stats"),
    ),
    "decode": Stream(
        "Decodes speech that was coded to survive a bad link.",
        settings.DecodeSettings,
        "One RTP packet from voxmend's `Encoder`, or of Opus.",
        _AUDIO,
        (),
        ("Gap", "Dtmf", "Jump", "Nack", "Stats"),
    ),
    "formants": Stream(
        "Tracks formants, pitch and, with `voice_quality=true`, voice quality. RTP has its gaps filled first.",
        settings.FormantSettings,
        _RTP_OR_BARE,
        None,
        (),
        ("Frames", "Gap", "Dtmf", "Jump", "Nack", "Caution", "Stats"),
    ),
    "simulate": Stream(
        "Sends audio through a bad network, and repairs it.",
        settings.SimulateSettings,
        f"Only {_BARE}",
        "16-bit little-endian samples in three interleaved channels: the original, the damaged and the repaired.",
        ("Configure",),
        ("Gap", "Damage", "Ready", "Caution", "Stats"),
    ),
    "pace": Stream(
        "Plays a speech synthesiser's replies without breaks, however late they come.",
        settings.PaceSettings,
        f"A reply, as {_BARE} Send `end` after each reply, and `interrupt` to cut one short.",
        "A 20 ms frame each 20 ms, at `output_sample_rate` and in `output_encoding`. Nothing between replies.",
        ("ReplyControl",),
        ("Reply", "Caution", "PaceStats"),
        "PaceStats",
    ),
    "call": Stream(
        "Opens an RTP port, and carries a phone call on it both ways. The server needs `--rtp-ports`. "
        "Point the caller's RTP at the `rtp_address` in `ready`. Replies go to `remote` or, without one, to where the "
        "caller's packets come from. `close` hangs up after the reply, and closing the websocket hangs up at once.",
        settings.CallSettings,
        f"A reply, as {_BARE}",
        "The caller's audio with its gaps filled, in 20 ms frames, at `output_sample_rate` and in `output_encoding`.",
        ("ReplyControl", "Keys", "Remote"),
        ("Dtmf", "Reply", "Gap", "Jump", "Crypto", "Caution", "Stats", "Ended"),
    ),
}


def describe() -> dict[str, Any]:
    streams = {f"/v1/{name}": _stream(name, stream) for name, stream in STREAMS.items()}
    return streams | {f"/v1/{name}": _carrier(carrier) for name, carrier in CARRIERS.items()}


def _step(sender: str, when: str, *messages: str, holds: str | None = None) -> dict[str, Any]:
    return {"from": sender, "when": when, "messages": messages, "holds": holds}


def _stream(name: str, stream: Stream) -> dict[str, Any]:
    steps = [
        _step("server", "first", "Ready"),
        _step("client", "then, binary", holds=stream.binary_in),
        _step("client", "at any time", "Command", *stream.takes),
        *([_step("server", "as it is ready, binary", holds=stream.binary_out)] if stream.binary_out else []),
        _step("server", "as they happen", *stream.gives),
        _step("client", "last", holds='`{"type": "close"}`. Read while you send: the server queues nothing.'),
        _step("server", "last", stream.totals, "Error", holds="A `summary` and the close code 1000, or an `error`."),
    ]
    example = examples.STREAMS[name]
    return {"summary": stream.summary, "settings": stream.settings.__name__, "steps": steps, "example": example}


def _carrier(carrier: Carrier) -> dict[str, Any]:
    name = carrier.name
    proofs = [f"as the next part of the path, `/v1/{name}/KEY`"]
    proofs += [f"in the header `{carrier.token_header}`"] if carrier.token_header else []
    summary = (
        f"{name.title()}'s media stream, passed on with its gaps filled to the agent at "
        f"`{flag_of(f'{name}_upstream')}`. So are the query and the rest of the path. "
        f"A key goes {', or '.join(proofs)}."
    )
    if carrier.signature:
        summary += f" With `{flag_of(f'{name}_auth_token')}`, `{carrier.signature.header}` is checked instead."
    steps = [
        _step("client", "first", holds=f"The carrier's `start`, with its `{carrier.media_format}`."),
        _step("client", "then", holds="Its `media`, with audio in base64, and any other events."),
        _step("server", "at any time", holds="Whatever the agent sends, unchanged."),
        _step("client", "last", holds="Its `stop`."),
        _step("server", "on a refusal", "Error"),
    ]
    example = examples.carrier(name, carrier.media_format, carrier.sample_rate)
    return {"summary": summary, "steps": steps, "example": example}
