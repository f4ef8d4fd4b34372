"""The settings in a websocket's query string. The processors check their own ranges."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model, field_validator, model_validator

from voxmend.service.api.refusal import BAD_SETTINGS, Refusal, describe, quote
from voxmend.service.api.ws.described import described
from voxmend.service.stream import checks
from voxmend.service.stream.checks import DELAYS_MS, SAMPLE_RATES
from voxmend.service.stream.codecs import switched
from voxmend.service.stream.codecs.table import ENCODINGS
from voxmend.service.stream.formants.models import PITCH_CEILING_HZ, PITCH_FLOOR_HZ
from voxmend.service.stream.formants.tracker import MOST_LOOK_AHEAD_MS
from voxmend.service.stream.pacing import pacer
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.rtp.concealer import CHOICES
from voxmend.service.stream.settings import SETTINGS, Delay
from voxmend.service.stream.simulation.comparison import TRANSPORTS, Conditions
from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import dtmf, opus
from voxmend.service.wire.payloads.switched import MAX_LAG_MS
from voxmend.service.wire.pcm import Encoding
from voxmend.service.wire.sample_stream import SampleEncoding

Query = Sequence[tuple[str, str]]
Settings = TypeVar("Settings", bound=BaseModel)

TRACKER_SETTINGS = {"pitch_floor", "pitch_ceiling", "look_ahead_ms", "whisper", "voice_quality"}
BARE_FORMANT_SETTINGS = {"sample_rate", "framing", "encoding", *TRACKER_SETTINGS}

_WITH_RTP, _WITH_SOFT = "with framing=rtp", "with a switched codec's soft symbols"
_FRAMING = "Whether each binary message is one RTP packet, or bare samples."
_PITCHES_HZ = PITCH_FLOOR_HZ, PITCH_CEILING_HZ

if TYPE_CHECKING:
    RtpOrSampleEncoding = str
else:
    RtpOrSampleEncoding = Literal[(*ENCODINGS, *get_args(SampleEncoding))]


class StreamSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    sample_rate: int = described(..., "The rate of the output, in hertz.", limits=SAMPLE_RATES)

    @field_validator("delay_ms", mode="before", check_fields=False)
    @classmethod
    def _number_or_auto(cls, value: str) -> Delay:
        try:
            return "auto" if value == "auto" else float(value)
        except ValueError:
            raise ValueError(f"delay_ms is {quote(value)}, but should be a number or 'auto'") from None


def _with_receivers(*left_out: str) -> Any:
    """A model with the fields of ReceiverSettings."""
    fields: dict[str, Any] = {}
    for name, setting in SETTINGS.items():
        meaning, limits, needs_rtp = setting.metadata.values()
        when = _WITH_RTP if needs_rtp and name != "encoding" else None
        field = described(setting.default, meaning, limits=limits, choices=CHOICES.get(name, ()), when=when)
        fields[name] = setting.type, field
    # A client cannot read on demand, and the server always knows the time. So the clock is chosen here.
    fields["clock"] = Literal["packets", "live", "eager"], described("packets", SETTINGS["clock"].metadata["meaning"])
    kept = {name: field for name, field in fields.items() if name not in left_out}
    return create_model("Receiving", __base__=StreamSettings, **kept)


class ConcealSettings(_with_receivers()):  # type: ignore[misc]
    framing: Literal["rtp", "raw"] = described("rtp", _FRAMING)

    @model_validator(mode="after")
    def _codec_needs_rtp(self) -> Self:
        if self.framing == "rtp":
            return self
        if self.encoding in ENCODINGS and self.encoding not in get_args(SampleEncoding):
            raise ValueError(f"{self.encoding} comes in packets, not as bare samples; add framing=rtp")
        if self.nack:
            raise ValueError("bare samples have no sequence numbers to ask for; leave nack out, or use framing=rtp")
        if self.pcm_rate or self.gaps == "loss":
            raise ValueError("pcm_rate and gaps are about RTP's headers; leave them out, or use framing=rtp")
        if self.clock == "eager":
            raise ValueError("bare samples leave at once with clock=packets; use that, or framing=rtp")
        return self


class DecodeSettings(_with_receivers("encoding", "pcm_rate")):  # type: ignore[misc]
    payload_type: int = described(
        opus.USUAL_TYPE, "The RTP type that carries Opus.", limits=(rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
    )
    decoder: str = described("optimal", "How noisy symbols are decided.", choices=switched.DECODERS, when=_WITH_SOFT)
    lag_ms: float = described(20.0, "How far that looks ahead.", limits=(0, MAX_LAG_MS), when=_WITH_SOFT)
    snr_db: float | None = described(
        None, "The channel's Es/N0. Left out, it is learned.", limits=switched.SNRS_DB, when=_WITH_SOFT
    )


class FormantSettings(ConcealSettings):
    sample_rate: int = described(..., "The rate of the audio, in hertz.", limits=SAMPLE_RATES)
    framing: Literal["raw", "rtp"] = described("raw", _FRAMING)
    encoding: RtpOrSampleEncoding | None = described(
        None, f"{SETTINGS['encoding'].metadata['meaning']} Bare samples may also be `float32`."
    )
    pitch_floor: float = described(PITCH_FLOOR_HZ, "The lowest pitch to seek, in hertz.", limits=_PITCHES_HZ)
    pitch_ceiling: float = described(PITCH_CEILING_HZ, "The highest.", limits=_PITCHES_HZ)
    look_ahead_ms: float = described(0, "More latency, for a steadier pitch.", limits=(0, MOST_LOOK_AHEAD_MS))
    whisper: bool = described(False, "Also give the formants of unvoiced frames within 30 dB of the loudest lately.")
    voice_quality: bool = described(False, "Add cpp_db, hnr_db, h1_h2_db and tract_cm to each frame.")

    @model_validator(mode="after")
    def _receiver_needs_rtp(self) -> Self:
        unused = sorted(self.model_fields_set - BARE_FORMANT_SETTINGS)
        if self.framing == "raw" and unused:
            raise ValueError(f"{unused[0]} has no effect on bare samples; leave it out, or add framing=rtp")
        return self


class SimulateSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    sample_rate: int = described(..., "The rate of the input and of the output, in hertz.", limits=SAMPLE_RATES)
    encoding: SampleEncoding = described("linear16", "That of the input.")
    loss: float = described(Conditions.loss, "The share of packets that the network loses.", limits=(0, 1))
    burst: float | None = described(
        Conditions.burst, "The mean packets in a run of losses, from 1. Left out, losses are independent."
    )
    delay_ms: float = described(Conditions.delay_ms, "How long the repair may wait.", limits=DELAYS_MS)
    transport: str = described(Conditions.transport, "How the repaired version is sent.", choices=TRANSPORTS)
    method: str = described(Conditions.method, SETTINGS["method"].metadata["meaning"], choices=METHODS)
    seed: int = Field(default=Conditions.seed, ge=0, lt=1 << 32, description="The same seed gives the same losses.")


class PaceSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    sample_rate: int = described(..., "The rate of the replies, in hertz.", limits=SAMPLE_RATES)
    encoding: SampleEncoding = described("linear16", "That of the replies.")
    output_sample_rate: int | None = described(
        None, "The rate of the frames, in hertz. Left out, it is `sample_rate`.", limits=SAMPLE_RATES
    )
    output_encoding: Encoding = described("linear16", "That of the frames.")
    max_wait_ms: float = described(
        pacer.DEFAULT_MAX_WAIT_MS, "The longest that a reply's first sound may be held back.", limits=pacer.MAX_WAITS_MS
    )


class CallSettings(_with_receivers("encoding", "clock")):  # type: ignore[misc]
    sample_rate: int = described(..., "The rate of the replies, in hertz.", limits=SAMPLE_RATES)
    encoding: SampleEncoding = described("linear16", "That of the replies.")
    output_sample_rate: int | None = described(
        None, "The rate of the caller's audio, in hertz. Left out, it is `sample_rate`.", limits=SAMPLE_RATES
    )
    output_encoding: Encoding = described("linear16", "That of the caller's audio.")
    clock: Literal["live", "eager"] = described("live", "With `live` audio leaves evenly, and with `eager` at once.")
    rtp_encoding: str | None = described(
        None, "The codec on `payload_type`. Left out, it is told from the packets.", choices=ENCODINGS
    )
    remote: str | None = described(None, "The `host:port` in the caller's SDP. It must be within `--rtp-remotes`.")
    dtmf_type: int = described(
        dtmf.USUAL_TYPE, "The RTP type of the keys that are sent.", limits=(rtp.DYNAMIC_TYPES[0], rtp.DYNAMIC_TYPES[-1])
    )

    @field_validator("sample_rate")
    @classmethod
    def _in_range(cls, value: int) -> int:
        return checks.sample_rate(value)


def parse_query(model: type[Settings], query: Query) -> Settings:
    for name, count in Counter(name for name, _ in set(query)).items():
        if count > 1:
            raise Refusal(f"{quote(name)} is in the query string with {count} values; give it once", BAD_SETTINGS)
    try:
        return model.model_validate(dict(query))
    except ValidationError as error:
        remedy = f"Settings go in the query string, as in ?sample_rate=16000, and are: {', '.join(model.model_fields)}"
        raise Refusal(f"{describe(error)}. {remedy}", BAD_SETTINGS) from None
