"""One incoming audio track of aiortc's, mended in place, so that every reference to it gets the repaired audio."""

import asyncio
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from aiortc import RTCRtpReceiver
from aiortc.mediastreams import MediaStreamError
from av import AudioFrame

from voxmend.clients.integrations import packet_tap
from voxmend.clients.integrations.frame_queue import FrameQueue
from voxmend.clients.integrations.frame_repair import FrameRepair
from voxmend.clients.integrations.long_pauses import LongPauses
from voxmend.clients.integrations.packet_playout import CODECS, PacketPlayout
from voxmend.clients.integrations.settings import Settings
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.wire import rtp

# aiortc's jitter buffer holds no more than this.
_REMEMBERED_PACKETS = 16
# aiortc decodes in a thread, so its last frames need this long to come out before we take over.
_HANDOVER_S = 0.005


@cache
def _warn_of_fallback() -> None:
    warnings.warn(
        "voxmend cannot reach this aiortc's packets. It will still fill gaps, but with no FEC, and aiortc will still "
        "stall at each. A newer voxmend may know this version.",
        stacklevel=2,
    )


@cache
def _warn_of_no_resends() -> None:
    warnings.warn(
        "voxmend cannot send NACKs through this aiortc, so lost packets are concealed and not asked for again. "
        "A newer voxmend may know this version.",
        stacklevel=2,
    )


class MendedTrack:
    """aiortc's own frames pass until the kernels are loaded, and again after any failure.

    `codec_of` gives a payload type's name in SDP. If the track `may_be_awaited` already, aiortc keeps it until it has
    given that reader a frame.
    """

    def __init__(
        self, receiver: RTCRtpReceiver, settings: Settings, codec_of: Callable[[int], str], *, may_be_awaited: bool
    ) -> None:
        self._track, self._settings, self._codec_of = receiver.track, settings, codec_of
        self._may_be_awaited, self._loading, self._is_over = may_be_awaited, start_loading(), False
        self._output = FrameQueue()
        self._playout: PacketPlayout | None = None
        self._fallback = FrameRepair(settings, self._output)
        self._declined: deque[tuple[rtp.RtpPacket, float]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._tap = packet_tap.install(receiver, self._take)
        if self._tap is None:
            _warn_of_fallback()
        self._nacks = packet_tap.nack_sender(receiver) if settings.nack else None
        if self._tap and settings.nack and self._nacks is None:
            _warn_of_no_resends()
        self._pauses = LongPauses(settings.max_gap_ms)
        self._stock_recv, self._stock_stop = self._track.recv, self._track.stop
        vars(self._track).update(recv=self._recv, stop=self._stop)
        self.reader = asyncio.create_task(self._read_stock(), name="voxmend-track")

    @property
    def stats(self) -> Stats:
        concealer = (self._playout or self._fallback).concealer
        return concealer.stats if concealer else Stats()

    def end(self) -> None:
        self._stop_repairing()
        self._output.end()
        self.reader.cancel()

    async def _recv(self) -> AudioFrame:
        if self._track.readyState == "live" and (frame := await self._output.get()) is not None:
            return frame
        self._stock_stop()
        raise MediaStreamError

    def _stop(self) -> None:
        # aiortc stops a track when its last frame has been read. For the application, that is still to come.
        with suppress(RuntimeError):
            if asyncio.current_task() is self.reader:
                return
        self.end()
        self._stock_stop()

    async def _read_stock(self) -> None:
        with suppress(MediaStreamError):
            while isinstance(frame := await self._stock_recv(), AudioFrame):
                if self._tap is None and self._loading.is_done and not self._is_over:
                    try:
                        self._fallback.push(frame)
                    except Exception:
                        self._fail()
                if self._is_over or not (self._playout or self._fallback.concealer):
                    self._output.put_stock(frame)
        self._stop_repairing()
        self._output.end()

    def _take(self, packet: rtp.RtpPacket) -> bool:
        if self._is_over:
            return False
        now = time.monotonic()
        try:
            if self._playout is None and not self._can_take_over(now):
                self._declined.append((packet, now))
                return False
            for waiting in (*self._unreleased(), (packet, now)):
                self._play(*waiting)
        except Exception:
            self._fail()
        return not self._is_over

    def _play(self, packet: rtp.RtpPacket, arrival: float) -> None:
        playout = self._playout_for(packet.payload_type)
        resumes_s = self._pauses.position_after(
            packet.timestamp, playout.format.clock_rate, arrival, self._output.end_s
        )
        if resumes_s is not None:
            playout.finish()
            self._output.skip_to(resumes_s)
        playout.push(packet, arrival)

    def _can_take_over(self, now: float) -> bool:
        is_awaited = self._may_be_awaited and (self._tap is None or self._tap.last_released is None)
        is_decoding = self._declined and now < self._declined[-1][1] + _HANDOVER_S
        return self._loading.is_done and not is_awaited and not is_decoding

    def _unreleased(self) -> list[tuple[rtp.RtpPacket, float]]:
        """The packets that are still in aiortc's jitter buffer, once."""
        last, declined = self._tap.last_released if self._tap else None, list(self._declined)
        self._declined.clear()
        return [
            (packet, arrival)
            for packet, arrival in declined
            if last is None or rtp.wrapped_difference(packet.timestamp, last, rtp.TIMESTAMP_MODULUS) > 0
        ]

    def _playout_for(self, payload_type: int) -> PacketPlayout:
        if self._playout is None or self._playout.payload_type != payload_type:
            if (codec := self._codec_of(payload_type)) not in CODECS:
                raise ValueError(f"payload type {payload_type} is {codec!r}, and not one of {', '.join(CODECS)}")
            if self._playout:
                self._playout.finish()
            self._playout = PacketPlayout(payload_type, codec, self._settings, self._output, self._nacks, self._fail)
        return self._playout

    def _fail(self) -> None:
        LOG.exception("voxmend failed on a track. The call goes on unrepaired.")
        self._stop_repairing()

    def _stop_repairing(self) -> None:
        if self._playout and not self._is_over:
            with suppress(Exception):  # It may be too broken to give what it holds.
                self._playout.finish()
        self._is_over = True
