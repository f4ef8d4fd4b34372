"""PacedOutput in a real AgentSession, above LiveKit's transcript synchroniser and its room's audio output.

Only the room is a stand-in. The listener reads the track that the output publishes.
"""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from livekit import rtc
from livekit.agents import Agent, AgentSession
from livekit.agents.voice import TranscriptSynchronizer
from livekit.agents.voice.room_io import _ParticipantAudioOutput

from tests.clients.integrations.pacing.late_voice import RATE, REPLY, assert_far_fewer_breaks, pieces
from tests.signals import speech, tone
from voxmend.livekit import PacedOutput
from voxmend.service.wire import pcm

WORDS = " ".join(["one two three four five six seven eight nine ten"] * 10)


class Listener:
    """Stands in for the room's local participant, and for the track's publication."""

    sid = "track"

    def __init__(self):
        self.local_participant, self._frames = self, []

    async def publish_track(self, track, _):
        self._stream = rtc.AudioStream(track, sample_rate=RATE, num_channels=1)
        self._task = asyncio.create_task(self._listen())
        return self

    async def wait_for_subscription(self):
        pass

    async def _listen(self):
        async for event in self._stream:
            self._frames.append(bytes(event.frame.data))

    async def close(self):
        await asyncio.sleep(0.1)
        await self._stream.aclose()
        await self._task

    def heard(self):
        return np.trim_zeros(pcm.decode(b"".join(self._frames)))


@asynccontextmanager
async def running_agent(is_paced=True):
    listener = Listener()
    room_output = _ParticipantAudioOutput(
        listener, sample_rate=RATE, num_channels=1, track_publish_options=rtc.TrackPublishOptions()
    )
    await room_output.start()
    synchroniser = TranscriptSynchronizer(next_in_chain_audio=room_output, next_in_chain_text=None)
    # By default a session would use LiveKit's hosted models.
    session = AgentSession(vad=None, turn_handling={"turn_detection": "manual"})
    session.output.audio, session.output.transcription = synchroniser.audio_output, synchroniser.text_output
    await session.start(Agent(instructions=""), record=False)
    if is_paced:
        session.output.audio = PacedOutput(session.output.audio)
    agent = SimpleNamespace(session=session, output=session.output.audio, heard=listener.heard)
    agent.states, agent.finished, agent.progress = [], [], []
    session.on("agent_state_changed", lambda event: agent.states.append(event.new_state))
    agent.output.on("playback_finished", lambda event: agent.finished.append(event))
    agent.output.on("playback_progressed", lambda event: agent.progress.append(event))
    try:
        async with asyncio.timeout(60):
            yield agent
    finally:
        for close in (session.aclose, synchroniser.aclose, listener.close, room_output.aclose):
            await close()


def frame_of(audio):
    return rtc.AudioFrame(audio, RATE, 1, len(audio) // 2)


async def frames_of(audio):
    async for piece in audio:
        yield frame_of(piece)


def test_a_slow_voice_breaks_far_less_than_in_stock_livekit():
    async def hear(is_paced):
        async with running_agent(is_paced) as agent:
            await agent.session.say("Hello there.", audio=frames_of(pieces("too-slow", seed=3)))
        (finished,) = agent.finished
        assert (finished.playback_position, finished.interrupted) == (pytest.approx(len(REPLY) / RATE), False)
        assert finished.synchronized_transcript == "Hello there."
        assert agent.states[-2:] == ["speaking", "listening"]
        return agent.heard()

    assert_far_fewer_breaks(hear)


def test_an_interruption_is_reported_in_the_replys_own_time_and_the_next_reply_is_whole():
    async def stalling():
        yield frame_of(pcm.encode(tone(200, RATE, 0.3)))
        await asyncio.sleep(60)

    async def run():
        async with running_agent() as agent:
            handle = agent.session.say(WORDS, audio=stalling())
            while agent.states[-1:] != ["speaking"]:
                await asyncio.sleep(0.01)
            await asyncio.sleep(0.9)
            await handle.interrupt()
            await agent.session.say("Again.", audio=frames_of(pieces("quick", speech(RATE, 0.5))))
        return agent

    agent = asyncio.run(run())
    cut, whole = agent.finished
    assert (cut.playback_position, cut.interrupted) == (pytest.approx(0.3, abs=0.02), True)
    assert WORDS.startswith(cut.synchronized_transcript)
    assert 0 < len(cut.synchronized_transcript) < len(WORDS)
    assert (whole.playback_position, whole.interrupted) == (pytest.approx(0.5), False)
    assert sum(event.duration for event in agent.progress) == pytest.approx(0.8, abs=0.03)
    assert [message.text_content for message in agent.session.history.messages()] == [
        cut.synchronized_transcript,
        "Again.",
    ]


def test_a_reply_that_is_interrupted_before_any_of_it_was_sent_still_finishes():
    async def run():
        async with running_agent() as agent:
            await agent.output.capture_frame(frame_of(pcm.encode(tone(200, RATE, 0.02))))
            agent.output.clear_buffer()
            agent.output.flush()
            cut = await agent.output.wait_for_playout()
            await agent.session.say("Again.", audio=frames_of(pieces("quick", speech(RATE, 0.3))))
        return [(event.playback_position, event.interrupted) for event in (cut, agent.finished[-1])]

    assert asyncio.run(run()) == [(0, True), (pytest.approx(0.3), False)]


def test_time_spent_paused_is_not_counted_as_played():
    async def run():
        async with running_agent() as agent:
            assert agent.output.can_pause
            agent.output.pause()
            await agent.output.capture_frame(frame_of(pcm.encode(REPLY)))
            agent.output.flush()
            await asyncio.sleep(0.5)
            agent.output.clear_buffer()
            return await agent.output.wait_for_playout()

    cut = asyncio.run(run())
    assert (cut.playback_position, cut.interrupted) == (pytest.approx(0, abs=0.001), True)


def test_a_session_that_has_not_started_is_explained():
    with pytest.raises(ValueError, match=r"after `await session\.start"):
        PacedOutput(None)
