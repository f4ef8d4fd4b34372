"""A receiver's settings, with their defaults and meanings. Every way in takes these.

The routes' schemas, the commands' flags and the manual's table are made from the fields here.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from voxmend.service.stream import checks

Delay = float | Literal["auto"]
FIRST_AUTO_DELAY_MS = 40
# If packets hold FEC or RED, an automatic delay leaves time for it from the first loss on.
LEAST_DELAY_WITH_FEC_MS = 60
GAPS = ("auto", "silence", "loss")


def _setting(default: object, meaning: str, limits: tuple[float, float] | None = None, needs_rtp: bool = False) -> Any:
    return field(default=default, metadata={"meaning": meaning, "limits": limits, "needs_rtp": needs_rtp})


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings:
    """The name of a codec, a clock or a method is checked against its table, when a receiver is made."""

    encoding: str | None = _setting(
        None,
        "The codec on `payload_type`. Left out, it is told from the packets; bare samples are linear16.",
        needs_rtp=True,
    )
    payload_type: int | None = _setting(
        None, "The RTP type that carries `encoding`. Left out, any dynamic type may.", needs_rtp=True
    )
    pcm_rate: int | None = _setting(
        None,
        "The rate of PCM on that type. Left out, it is told from the arrival times; with none, it is `sample_rate`.",
        checks.SAMPLE_RATES,
        needs_rtp=True,
    )
    clock: str | None = _setting(
        None,
        "What moves the output on. With `packets` it is the packets themselves, at any speed. With `live` it is the "
        "time, so audio leaves evenly. With `eager` each frame leaves at once, and only a gap waits.",
    )
    delay_ms: float | Literal["auto"] = _setting(
        "auto",
        "How long to wait for a missing packet. `auto` follows the network; on the packet clock it is 40.",
        checks.DELAYS_MS,
    )
    min_delay_ms: float | None = _setting(
        None,
        "The least delay that `auto` chooses. Left out, it is 20; or on the live clock 60, if packets hold FEC.",
        checks.DELAYS_MS,
    )
    max_gap_ms: float = _setting(10_000, "A longer jump in time starts the timeline afresh.", checks.MAX_GAPS_MS)
    gaps: str = _setting(
        "auto",
        "What a jump in the timestamps is, if no sequence number is missing. `auto` judges each one.",
        needs_rtp=True,
    )
    nack: bool = _setting(False, "Whether to ask the sender for lost packets again.", needs_rtp=True)
    method: str = _setting("auto", "How gaps are filled. `auto` is the neural network, and `classic` costs less.")

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if setting.metadata.get("limits") and value != setting.default:
                check = checks.integer if setting.name == "pcm_rate" else checks.number
                object.__setattr__(self, setting.name, check(setting.name, value, *setting.metadata["limits"]))
        if not isinstance(self.nack, bool):
            raise ValueError(f"nack must be True or False, not {self.nack!r}")
        if checks.choice("gaps", self.gaps, GAPS) == "loss" and self.nack:
            raise ValueError('a gateway that numbers packets afresh cannot resend; leave out nack or gaps="loss"')

    @classmethod
    def without(cls, unusable: Collection[str], given: dict[str, Any]) -> "ReceiverSettings":
        """The given settings, for a receiver on which some can have no effect."""
        if refused := [name for name in given if name in unusable]:
            raise TypeError(f"this receiver takes no setting {refused[0]!r}")
        return cls(**given)

    @property
    def first_delay_ms(self) -> float:
        """The delay that a stream starts with."""
        return float(max(FIRST_AUTO_DELAY_MS, self.min_delay_ms or 0) if self.delay_ms == "auto" else self.delay_ms)


DEFAULT_SETTINGS = ReceiverSettings()
SETTINGS = {setting.name: setting for setting in fields(ReceiverSettings)}
RTP_SETTINGS = tuple(name for name, setting in SETTINGS.items() if setting.metadata["needs_rtp"])
