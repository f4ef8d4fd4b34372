"""Pace in a real pipeline, before Pipecat's websocket transport, with a listener on loopback."""

import asyncio
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import numpy as np
import pytest
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
from pipecat.serializers.base_serializer import FrameSerializer
from pipecat.transports.websocket.client import WebsocketClientParams, WebsocketClientTransport
from pipecat.workers.runner import WorkerRunner
from scipy.signal import resample_poly
from websockets.asyncio.server import serve

from tests.clients.integrations.pacing.late_voice import RATE, REPLY, assert_far_fewer_breaks, pieces
from tests.signals import speech, tone
from voxmend.pipecat import Pace
from voxmend.service.wire import pcm


class BareAudio(FrameSerializer):
    async def serialize(self, frame):
        return frame.audio if isinstance(frame, frames.OutputAudioRawFrame) else None

    async def deserialize(self, data):
        return None


class Tap(FrameProcessor):
    """Keeps the frames that pass it downstream."""

    def __init__(self):
        super().__init__()
        self.frames = []

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        self.frames += [frame] * (direction is FrameDirection.DOWNSTREAM)
        await self.push_frame(frame, direction)

    def of_type(self, kind):
        return [frame for frame in self.frames if isinstance(frame, kind)]

    async def wait_for(self, kind):
        async with asyncio.timeout(30):
            while not self.of_type(kind):
                await asyncio.sleep(0.005)

    def audio_before(self, marker):
        earlier = self.frames[: self.frames.index(marker)]
        return b"".join(frame.audio for frame in earlier if isinstance(frame, frames.OutputAudioRawFrame))


@dataclass
class Bot:
    rate: int
    worker: PipelineWorker = None
    before: Tap = field(default_factory=Tap)  # the transport
    after: Tap = field(default_factory=Tap)
    chunks: list = field(default_factory=list)  # with their arrival times

    async def listen(self, websocket):
        async for message in websocket:
            self.chunks.append((time.monotonic(), pcm.decode(message)))

    async def say(self, audio, *, stops=True):
        await self.worker.queue_frame(frames.TTSStartedFrame())
        async for piece in audio:
            await self.worker.queue_frame(voiced(piece))
        if stops:
            await self.worker.queue_frame(frames.TTSStoppedFrame())

    def heard(self):
        """By a listener that plays each chunk as soon as it can."""
        output = np.zeros(0, np.float32)
        for arrival, chunk in self.chunks:
            late = max(round((arrival - self.chunks[0][0]) * self.rate) - len(output), 0)
            output = np.concatenate((output, np.zeros(late, np.float32), chunk))
        return resample_poly(output, RATE, self.rate)


def voiced(audio, channels=1):
    return frames.TTSAudioRawFrame(audio, RATE, channels, context_id="reply")


@asynccontextmanager
async def running_bot(*processors, rate=RATE):
    bot = Bot(rate)
    async with serve(bot.listen, "127.0.0.1", 0) as listener:
        params = WebsocketClientParams(
            audio_out_enabled=True, add_wav_header=False, serializer=BareAudio(), audio_out_end_silence_secs=0
        )
        transport = WebsocketClientTransport(f"ws://127.0.0.1:{listener.sockets[0].getsockname()[1]}", params)
        pipeline = Pipeline([*processors, bot.before, transport.output(), bot.after])
        bot.worker = PipelineWorker(pipeline, params=PipelineParams(audio_out_sample_rate=rate), enable_rtvi=False)
        runner = WorkerRunner(handle_sigint=False)
        await runner.add_workers(bot.worker)
        running = asyncio.create_task(runner.run())
        await bot.after.wait_for(frames.StartFrame)
        yield bot
        await bot.worker.stop_when_done()
        await asyncio.wait_for(running, 60)


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.mark.parametrize("rate", [RATE, 8000])
def test_a_slow_voice_breaks_far_less_than_in_stock_pipecat(rate):
    async def hear(is_paced):
        async with running_bot(*[Pace()] * is_paced, rate=rate) as bot:
            await bot.say(pieces("too-slow", seed=3))
        events = bot.after.of_type(frames.BotStartedSpeakingFrame | frames.BotStoppedSpeakingFrame)
        assert [type(event) for event in events] == [frames.BotStartedSpeakingFrame, frames.BotStoppedSpeakingFrame]
        return bot.heard()

    assert_far_fewer_breaks(hear)


def test_a_quick_voice_is_untouched_and_every_frame_keeps_its_place():
    data = pcm.encode(REPLY[:RATE])
    marks = [frames.TextFrame("one"), frames.TextFrame("two"), frames.TTSStoppedFrame()]
    stereo = voiced(data[:3840], channels=2)

    async def run():
        async with running_bot(Pace()) as bot:
            first, second, third = voiced(data[:30_001]), voiced(data[30_001:40_000]), voiced(data[40_000:])
            await bot.worker.queue_frames([first, marks[0], second, marks[1], third, marks[2], stereo])
        return bot.before

    sent = asyncio.run(run())
    assert [sent.audio_before(mark) for mark in marks] == [data[:30_000], data[:40_000], data]
    assert [sent.frames[-2], type(sent.frames[-1])] == [stereo, frames.EndFrame]
    assert {frame.context_id for frame in sent.of_type(frames.TTSAudioRawFrame)} == {"reply"}


def test_text_and_timed_words_follow_a_voice_that_has_fallen_behind():
    text, word, last_word = frames.TextFrame("so far"), frames.TextFrame("timed"), frames.TextFrame("timed too")

    async def run():
        async with running_bot(Pace()) as bot:
            for _ in range(2):
                await bot.worker.queue_frame(voiced(pcm.encode(tone(300, RATE, 0.2))))
                await asyncio.sleep(0.7)
            word.pts, last_word.pts = 1, 2
            await bot.worker.queue_frames([text, word, frames.TTSStoppedFrame(), last_word])
        return bot.before

    assert len(asyncio.run(run()).audio_before(text)) / 2 / RATE > 0.8
    assert 0.5e9 < word.pts <= last_word.pts


def test_an_interruption_drops_the_rest_and_the_next_reply_is_whole():
    dropped, kept, data = frames.TextFrame("dropped"), frames.TextFrame("kept"), pcm.encode(tone(300, RATE, 0.4))
    kept.interruptible = False

    async def run():
        async with running_bot(Pace()) as bot:
            await bot.say(pieces("too-slow", REPLY[:RATE]), stops=False)
            await bot.worker.queue_frames([voiced(pcm.encode(speech(RATE, 20))), dropped, kept])
            await asyncio.sleep(0.3)  # An interruption would overtake the frames that are still on their way.
            await bot.worker.queue_frame(interruption := frames.InterruptionFrame())
            await bot.after.wait_for(frames.BotStoppedSpeakingFrame)
            await bot.worker.queue_frames([voiced(data), stopped := frames.TTSStoppedFrame()])
        assert bot.before.audio_before(stopped) == bot.before.audio_before(interruption) + data
        assert (dropped in bot.after.frames, kept in bot.after.frames) == (False, True)
        assert len(bot.heard()) < 15 * RATE

    asyncio.run(run())
