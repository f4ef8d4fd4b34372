"""A Pipecat transport for one call's plain RTP."""

import asyncio
from contextlib import AsyncExitStack, suppress
from typing import Any

from pipecat.audio.dtmf.types import KeypadEntry
from pipecat.frames.frames import (
    CancelFrame,
    EndFrame,
    Frame,
    InputAudioRawFrame,
    InputDTMFFrame,
    InterruptionFrame,
    OutputAudioRawFrame,
    OutputDTMFFrame,
    OutputDTMFUrgentFrame,
    StartFrame,
    TTSStoppedFrame,
)
from pipecat.processors.frame_processor import FrameDirection, FrameProcessorSetup
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import BaseTransport, TransportParams

from voxmend.service.media.phone.call import CallStats, RtpCall
from voxmend.service.media.phone.opening import open_rtp
from voxmend.service.media.phone.places import Place
from voxmend.service.wire import pcm
from voxmend.service.wire.errors import StreamError

# Pipecat takes audio to have been spoken once it is written, so little may wait here.
_LEAD_S = 0.06
_LONGEST_WRITE_S = 1


class RtpTransport(BaseTransport):
    """The arguments are those of `open_rtp`, except that the pipeline sets the sample rate.

    Its ports open when the pipeline starts. `on_client_connected` comes with the caller's first audio, and
    `on_client_disconnected` when the call ends. Both get the transport and its `call`.
    """

    def __init__(
        self, local: Place, remote: Place | None = None, params: TransportParams | None = None, **settings: Any
    ) -> None:
        super().__init__()
        params = params or TransportParams(audio_in_enabled=True, audio_out_enabled=True)
        if params.audio_in_channels != 1 or params.audio_out_channels != 1:
            raise ValueError("a phone call is mono; leave audio_in_channels and audio_out_channels at 1")
        if rate := settings.pop("sample_rate", None):
            params = params.model_copy(update={"audio_in_sample_rate": rate})
        self.call: RtpCall | None = None
        self._settings = {"local": local, "remote": remote, **settings}
        self._params = params
        self._stack = AsyncExitStack()
        self._opening = asyncio.Lock()
        self._input = _Input(self, params)
        self._output = _Output(self, params)
        self._register_event_handler("on_client_connected")
        self._register_event_handler("on_client_disconnected")

    @property
    def stats(self) -> CallStats:
        return self.call.stats if self.call else CallStats()

    def input(self) -> BaseInputTransport:
        return self._input

    def output(self) -> BaseOutputTransport:
        return self._output

    async def open(self, setup: FrameProcessorSetup) -> RtpCall:
        async with self._opening:
            if self.call is None:
                rate = self._params.audio_in_sample_rate or setup.audio_in_sample_rate
                self.call = await self._stack.enter_async_context(open_rtp(sample_rate=rate, **self._settings))
        return self.call

    async def announce(self, event: str) -> None:
        await self._call_event_handler(event, self.call)

    async def cleanup(self) -> None:
        await self._stack.aclose()
        await super().cleanup()  # type: ignore[no-untyped-call]


class _Input(BaseInputTransport):
    def __init__(self, transport: RtpTransport, params: TransportParams) -> None:
        super().__init__(params)
        self._transport = transport
        self._listening: asyncio.Task[None] | None = None

    async def setup(self, setup: FrameProcessorSetup) -> None:  # type: ignore[override]
        await super().setup(setup)
        self._call = await self._transport.open(setup)

    async def start(self, frame: StartFrame) -> None:
        await super().start(frame)
        await self.set_transport_ready(frame)
        self._listening = self._listening or self.create_task(self._listen())

    async def stop(self, frame: EndFrame) -> None:
        await self._stop_listening()
        await super().stop(frame)

    async def cancel(self, frame: CancelFrame) -> None:
        await self._stop_listening()
        await super().cancel(frame)

    async def cleanup(self) -> None:
        await self._stop_listening()
        await super().cleanup()  # type: ignore[no-untyped-call]
        await self._transport.cleanup()

    async def _listen(self) -> None:
        # Many phones send no audio while a key is down, so a key must not wait for a frame.
        await asyncio.gather(self._push_audio(), self._push_keys())
        await self._transport.announce("on_client_disconnected")

    async def _push_audio(self) -> None:
        has_connected = False
        try:
            async for samples in self._call:
                if not has_connected:
                    has_connected = True
                    await self._transport.announce("on_client_connected")
                await self.push_audio_frame(InputAudioRawFrame(pcm.encode(samples), self.sample_rate, 1))
        except StreamError as error:
            await self.push_error(str(error), error)

    async def _push_keys(self) -> None:
        async for key in self._call.key_presses():
            with suppress(ValueError):  # Pipecat has no keys A to D.
                await self.push_frame(InputDTMFFrame(KeypadEntry(key.digit)))

    async def _stop_listening(self) -> None:
        listening, self._listening = self._listening, None
        if listening:
            await self.cancel_task(listening)


class _Output(BaseOutputTransport):
    def __init__(self, transport: RtpTransport, params: TransportParams) -> None:
        super().__init__(params)
        self._transport = transport
        self._unwritten_s = 0.0  # of the pipeline's own audio, as opposed to what a mixer makes between replies
        self._has_reported = False

    async def setup(self, setup: FrameProcessorSetup) -> None:  # type: ignore[override]
        await super().setup(setup)
        self._call = await self._transport.open(setup)

    async def start(self, frame: StartFrame) -> None:
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def stop(self, frame: EndFrame) -> None:
        await super().stop(frame)
        if self._call.has_peer:
            with suppress(StreamError):  # The input reports it.
                await self._call.spoken()

    async def cleanup(self) -> None:
        await super().cleanup()  # type: ignore[no-untyped-call]
        await self._transport.cleanup()

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        if isinstance(frame, OutputAudioRawFrame):
            self._unwritten_s += frame.num_frames / frame.sample_rate
        await super().process_frame(frame, direction)
        if isinstance(frame, InterruptionFrame):
            self._unwritten_s = 0
            self._call.interrupt()

    async def push_frame(self, frame: Frame, direction: FrameDirection = FrameDirection.DOWNSTREAM) -> None:
        if isinstance(frame, TTSStoppedFrame):  # It is passed on once the audio before it has been written.
            self._call.end_reply()
        await super().push_frame(frame, direction)

    async def write_audio_frame(self, frame: OutputAudioRawFrame) -> bool:
        call, duration_s = self._call, frame.num_frames / frame.sample_rate
        is_mixers = self._params.audio_out_mixer is not None and self._unwritten_s < duration_s / 2
        self._unwritten_s = max(self._unwritten_s - duration_s, 0)
        if call.refusal and not self._has_reported:
            self._has_reported = True
            await self.push_error(call.refusal)
        # A mixer writes without pause, and only a wait here holds it to real time.
        if call.refusal or call.ending or (is_mixers and not call.has_peer):
            await asyncio.sleep(duration_s if is_mixers else 0)
            return False
        call.say(frame.audio, frame.sample_rate)
        if call.has_peer:  # Until then a greeting waits in the call, and the pipeline can still end.
            # Pipecat gives up on a write that takes long, so a long greeting is waited out a little at each write.
            with suppress(TimeoutError, StreamError):
                await asyncio.wait_for(call.spoken(_LEAD_S), _LONGEST_WRITE_S)
        return not call.ending

    async def write_dtmf(self, frame: OutputDTMFFrame | OutputDTMFUrgentFrame) -> None:
        self._call.send_dtmf(frame.to_string())
