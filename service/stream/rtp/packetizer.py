"""The sender: samples in, RTP packets out."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.kernels.loading import need
from voxmend.service.models.side_info import describe
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.table import STATIC_TYPES, checked_payload_type
from voxmend.service.stream.rtp.headers import Headers
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.payloads import interleaved

PACKETS_MS = (1, 200)


class Packetizer:
    """Cuts audio into RTP packets.

    With `interleave` = L, each group of L packets shares its samples in turn, so a lost packet leaves scattered holes
    and no gap. `side_info` adds the group's spectrum to each packet, which makes those holes easier to fill.

    `ssrc`, `first_sequence` and `first_timestamp` are random, as RFC 3550 asks. Give them to make runs repeat.
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        encoding: str = "linear16",
        payload_type: int | None = None,
        packet_ms: float = 20,
        interleave: int = 1,
        side_info: bool = False,
        ssrc: int | None = None,
        first_sequence: int | None = None,
        first_timestamp: int | None = None,
        history_ms: float = 0,
    ) -> None:
        self.sample_rate = checks.sample_rate(sample_rate)
        self._encoding = checks.choice("encoding", encoding, pcm.ENCODINGS)
        self._interleave = checks.integer("interleave", interleave, 1, interleaved.MAX_INTERLEAVE)
        self._side_info = side_info
        self._is_ordinary = self._interleave == 1 and not side_info
        self.payload_type = self._choose_payload_type(payload_type)
        self.packet_samples = round(checks.number("packet_ms", packet_ms, *PACKETS_MS) * self.sample_rate / 1000)
        self._group_samples = self.packet_samples * self._interleave
        if self._group_samples > interleaved.MAX_GROUP_SAMPLES:
            raise ValueError(
                f"a group holds at most {interleaved.MAX_GROUP_SAMPLES} samples; lower packet_ms or interleave"
            )
        self.clock_rate = self.sample_rate
        self._headers = Headers(self.payload_type, ssrc, first_sequence, first_timestamp, self.clock_rate, history_ms)
        self.ssrc = self._headers.ssrc
        self._held = np.zeros(0, np.float32)
        need((pcm.warm_up,))
        if side_info:
            need((_warm_up_side_info,))

    @property
    def latency_ms(self) -> float:
        """The sender's delay: L packet times to gather a group, and L − 1 more to send it evenly paced."""
        return (2 * self._interleave - 1) * self.packet_samples * 1000 / self.sample_rate

    def push(self, samples: ArrayLike) -> list[bytes]:
        """Take mono floats in ±1, and return the packets that they complete."""
        held = np.concatenate((self._held, checks.samples(samples)))
        whole = len(held) - len(held) % self._group_samples
        self._held = held[whole:].copy()
        return [packet for group in held[:whole].reshape(-1, self._group_samples) for packet in self._pack(group)]

    def flush(self) -> list[bytes]:
        """Send what is held, in shorter packets."""
        group, self._held = self._held, self._held[:0]
        return self._pack(group) if len(group) else []

    def resend(self, rtcp: bytes) -> list[bytes]:
        """The packets of the last `history_ms` that the NACKs in an RTCP datagram ask for, as they were first sent."""
        return self._headers.resend(rtcp)

    def _choose_payload_type(self, requested: int | None) -> int:
        fitting = [
            static
            for static, fixed in STATIC_TYPES.items()
            if self._is_ordinary and fixed == (self._encoding, self.sample_rate)
        ]
        if requested is None:
            if not self._is_ordinary:
                return interleaved.DEFAULT_PAYLOAD_TYPE
            if self._encoding != "linear16" and not fitting:
                warnings.warn(
                    f"standard G.711 is at 8000 Hz, so no phone will play these {self.sample_rate} Hz packets; "
                    "resample to 8000 first, or give payload_type=96 if the receiver is voxmend",
                    stacklevel=3,
                )
            return fitting[0] if fitting and self._encoding != "linear16" else rtp.DYNAMIC_TYPES.start
        if self._is_ordinary and self._encoding == "linear16":
            fitting += rtp.SLIN_TYPES
        requested = checked_payload_type(requested)
        if requested not in rtp.DYNAMIC_TYPES and requested not in fitting:
            name, rate = STATIC_TYPES.get(requested, STATIC_TYPES[rtp.L16_MONO])
            at_rate = "" if requested in rtp.SLIN_TYPES else f" at {rate} Hz"
            raise ValueError(
                f"payload_type {requested} is always ordinary {name} packets{at_rate}; "
                "leave it out, or use a type from 96 to 127"
            )
        return requested

    def _pack(self, group: Samples) -> list[bytes]:
        if self._is_ordinary:
            return [self._headers.wrap(self._encode(group), len(group))]
        interleave = min(self._interleave, len(group))
        model = describe(group) if self._side_info else b""
        packets = []
        for phase in range(interleave):
            share = group[phase::interleave]
            payload = interleaved.InterleavedPayload(
                self._encoding, interleave, phase, len(group), model, self._encode(share)
            )
            packets.append(self._headers.wrap(interleaved.serialize(payload, self.sample_rate), len(share)))
        return packets

    def _encode(self, samples: Samples) -> bytes:
        return pcm.encode(samples, self._encoding, pcm.NETWORK_ORDER)


def _warm_up_side_info() -> None:
    describe(np.ones(160, np.float32))
