"""One incoming audio track of aiortc's, mended in place, so that every reference to it gets the repaired audio."""

import asyncio
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from typing import NamedTuple

from aiortc import RTCRtpReceiver
from aiortc.mediastreams import MediaStreamError
from av import AudioFrame

from voxmend.clients.integrations import packet_tap
from voxmend.clients.integrations.frame_queue import FrameQueue
from voxmend.kernels.arrays import Samples
from voxmend.service.media.loading import LOG, start_loading
from voxmend.service.media.scheduler import Timer, on_event_loop
from voxmend.service.stream.playout.reports import Jump, Stats
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp

# aiortc's jitter buffer holds no more than this.
_REMEMBERED_PACKETS = 16
# aiortc decodes in a thread, so its last frames need this long to come out before we take over.
_HANDOVER_S = 0.005


class _Layout(NamedTuple):
    """A codec, and the form of the frames that aiortc gives for it."""

    encoding: str
    sample_rate: int
    channels: int


# By their names in SDP.
_LAYOUTS = {
    "opus": _Layout("opus", 48_000, 2),
    "g722": _Layout("g722", 16_000, 1),
    "pcmu": _Layout("mulaw", 8000, 1),
    "pcma": _Layout("alaw", 8000, 1),
}


@cache
def warn_once(words: str) -> None:
    warnings.warn(f"{words} A newer voxmend may know this version of aiortc.", stacklevel=2)


class MendedTrack:
    """aiortc's own frames pass until the kernels are loaded, and again after any failure.

    `codec_of` gives a payload type's name in SDP. If the track `may_be_awaited` already, aiortc keeps it until it has
    given that reader a frame.
    """

    def __init__(
        self,
        receiver: RTCRtpReceiver,
        settings: ReceiverSettings,
        codec_of: Callable[[int], str],
        *,
        may_be_awaited: bool,
    ) -> None:
        self._track, self._settings, self._codec_of = receiver.track, settings, codec_of
        self._may_be_awaited, self._loading, self._is_over = may_be_awaited, start_loading(), False
        self._output = FrameQueue()
        self._concealer: Concealer | None = None
        self._layout = _LAYOUTS["opus"]
        self._timer = Timer(on_event_loop(), self._advance)
        self._declined: deque[tuple[rtp.RtpPacket, float]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._tap = packet_tap.PacketTap(receiver, self._take)
        self._nacks = packet_tap.nack_sender(receiver) if settings.nack else None
        if settings.nack and self._nacks is None:
            warn_once("voxmend cannot send NACKs, so lost packets are concealed and not asked for again.")
        self._stock_recv, self._stock_stop = self._track.recv, self._track.stop
        vars(self._track).update(recv=self._recv, stop=self._stop)
        self.reader = asyncio.create_task(self._read_stock(), name="voxmend-track")

    @property
    def stats(self) -> Stats:
        return self._concealer.stats if self._concealer else Stats()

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
                if self._is_over or not self._concealer:
                    self._output.put_stock(frame)
        self._stop_repairing()
        self._output.end()

    def _take(self, packet: rtp.RtpPacket) -> bool:
        if self._is_over:
            return False
        now = time.monotonic()
        try:
            if self._concealer is None and not self._can_take_over(now):
                self._declined.append((packet, now))
                return False
            for waiting in (*self._unreleased(), (packet, now)):
                self._play(*waiting)
        except Exception:
            self._fail()
        return not self._is_over

    def _play(self, packet: rtp.RtpPacket, arrival: float) -> None:
        concealer = self._concealer_for(packet.payload_type)
        self._pass_on(concealer, concealer.push(packet, arrival, more_waiting=True))

    def _advance(self, now: float) -> None:
        assert self._concealer
        try:
            self._pass_on(self._concealer, self._concealer.advance(now))
        except Exception:
            self._fail()

    def _pass_on(self, concealer: Concealer, samples: Samples) -> None:
        for event in concealer.take_events():
            if isinstance(event, Jump):
                self._output.skip(event.duration_ms / 1000)
        self._put(samples)
        if self._nacks:
            for nack in concealer.take_nacks():
                self._nacks.send(nack)
        self._timer.set(concealer.next_due)

    def _put(self, samples: Samples) -> None:
        if len(samples):
            self._output.put_samples(samples, self._layout.sample_rate, self._layout.channels)

    def _can_take_over(self, now: float) -> bool:
        is_awaited = self._may_be_awaited and self._tap.last_released is None
        is_decoding = self._declined and now < self._declined[-1][1] + _HANDOVER_S
        return self._loading.is_done and not is_awaited and not is_decoding

    def _unreleased(self) -> list[tuple[rtp.RtpPacket, float]]:
        """The packets that are still in aiortc's jitter buffer, once."""
        last, declined = self._tap.last_released, list(self._declined)
        self._declined.clear()
        return [
            (packet, arrival)
            for packet, arrival in declined
            if last is None or rtp.wrapped_difference(packet.timestamp, last, rtp.TIMESTAMP_MODULUS) > 0
        ]

    def _concealer_for(self, payload_type: int) -> Concealer:
        if self._concealer is None or self._concealer.settings.payload_type != payload_type:
            if (codec := self._codec_of(payload_type)) not in _LAYOUTS:
                raise ValueError(f"payload type {payload_type} is {codec!r}, and not one of {', '.join(_LAYOUTS)}")
            if self._concealer:
                self._put(self._concealer.flush())
            layout = self._layout = _LAYOUTS[codec]
            named = replace(self._settings, encoding=layout.encoding, payload_type=payload_type, nack=bool(self._nacks))
            self._concealer = Concealer(layout.sample_rate, **asdict(named))
        return self._concealer

    def _fail(self) -> None:
        LOG.exception("voxmend failed on a track. The call goes on unrepaired.")
        self._stop_repairing()

    def _stop_repairing(self) -> None:
        self._timer.set(None)
        if self._concealer and not self._is_over:
            with suppress(Exception):  # It may be too broken to give what it holds.
                self._put(self._concealer.flush())
        self._is_over = True
