"""baresip, GStreamer and FFmpeg, and a Pipecat pipeline."""

import asyncio
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
from pipecat.audio.mixers.base_audio_mixer import BaseAudioMixer
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineWorker
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.transports.base_transport import TransportParams
from pipecat.workers.runner import WorkerRunner
from scipy.signal import correlate

from benchmarks.calls.phones import Phone, free_port, running
from benchmarks.phone.senders import gstreamer_command
from tests import sip
from tests.signals import likeness, packetize, rtp, snr_db, speech, tone
from voxmend import open_rtp
from voxmend.pipecat import RtpTransport
from voxmend.service.wire import pcm

EXAMPLE = Path(__file__).parents[4] / "examples" / "phone_agent.py"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


def found_in(heard, x):
    start = np.argmax(correlate(heard, x, "valid"))
    return heard[start : start + len(x)]


@needs("baresip")
def test_a_phone_talks_both_ways_with_the_example_agent(tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 20
    with ExitStack() as stack:
        port = free_port()
        agent = stack.enter_context(running([sys.executable, str(EXAMPLE), str(port)], stdout=subprocess.PIPE))
        while agent.poll() is None and not psutil.Process(agent.pid).net_connections("udp"):
            time.sleep(0.05)
        callee, phone = sip.Callee(stack), Phone(stack, tmp_path / "phone", tone(500, seconds=60))
        phone.command("dial", callee.uri)
        callee.respond(callee.take("INVITE"), sdp=sip.answer(port))
        phone.wait_for("CALL_ESTABLISHED")
        time.sleep(2.5)
        for key in "7#":
            phone.command("sndcode", key)
            assert phone.wait_for("CALL_DTMF_START") == key
        phone.command("hangup")
        callee.respond(callee.take("BYE"))
        first, second = agent.communicate(timeout=20)[0].splitlines()
    assert (agent.returncode, second) == (0, "# after 0.0 s, at level 0.35")
    assert 2 < float(first.split()[2]) < 4
    assert likeness(speech()[2000:14_000], found_in(phone.heard(), speech()[2000:14_000])) > 0.95


def ffmpeg(*coding):
    def command(path, port):
        source = ["-v", "error", "-re", "-i", str(path)]
        return ["ffmpeg", *source, *coding, "-rtpflags", "send_bye", "-f", "rtp", f"rtp://127.0.0.1:{port}"]

    return command


@pytest.mark.parametrize(
    ("command", "encoding", "ending"),
    [
        pytest.param(gstreamer_command, "mulaw", "idle", marks=needs("gst-launch-1.0")),
        pytest.param(ffmpeg("-c", "pcm_alaw"), "alaw", "bye", marks=needs("ffmpeg")),
        pytest.param(ffmpeg("-ar", "16000", "-c", "g722"), "g722", "bye", marks=needs("ffmpeg")),
        pytest.param(ffmpeg("-c", "libopus", "-ar", "48000"), "opus", "bye", marks=needs("ffmpeg")),
        pytest.param(ffmpeg("-ar", "44100", "-c", "pcm_s16be"), "linear16", "bye", marks=needs("ffmpeg")),
    ],
)
def test_other_programs_are_heard_with_no_settings(tmp_path, command, encoding, ending):
    soundfile.write(tmp_path / "in.wav", speech(), 8000)

    async def listen():
        async with open_rtp(0, sample_rate=8000, clock="eager", delay_ms=600, idle_s=1.5) as call:
            with running(command(tmp_path / "in.wav", call.address[1]), stdout=subprocess.DEVNULL):
                return call, np.concatenate([frame async for frame in call])

    call, heard = asyncio.run(asyncio.wait_for(listen(), 60))
    assert (call.encoding, call.ending, call.stats.packets_lost) == (encoding, ending, 0)
    assert snr_db(speech()[200:15_800], found_in(heard, speech()[200:15_800])) > 8


class Bot(FrameProcessor):
    """It speaks for ten seconds. A key interrupts it, and is sent back."""

    def __init__(self):
        super().__init__()
        self.audio = b""

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.InputAudioRawFrame):
            if not self.audio:
                await self.push_frame(frames.TTSAudioRawFrame(pcm.encode(tone(440, 24_000, 10)), 24_000, 1))
            self.audio += frame.audio
        elif isinstance(frame, frames.InputDTMFFrame):
            await self.push_frame(frames.InterruptionFrame())
            await self.push_frame(frames.OutputDTMFUrgentFrame(frame.button))


class Hum(BaseAudioMixer):
    async def start(self, sample_rate):
        pass

    async def stop(self):
        pass

    async def process_frame(self, frame):
        pass

    async def mix(self, audio):
        return audio if any(audio) else b"\0\1\0\xff" * (len(audio) // 4)


@pytest.mark.parametrize("mixer", [None, Hum()], ids=["plain", "mixer"])
def test_a_pipecat_greeting_waits_for_the_caller_however_long_it_is_and_a_mixer_adds_nothing_to_it(caller, mixer):
    async def converse():
        params = TransportParams(
            audio_in_enabled=True, audio_out_enabled=True, audio_out_mixer=mixer, audio_out_write_timeout_secs=2
        )
        transport = RtpTransport(0, params=params)
        worker = PipelineWorker(Pipeline([transport.input(), transport.output()]))
        runner = WorkerRunner(handle_sigint=False)
        await runner.add_workers(worker)
        running = asyncio.create_task(runner.run())
        while not transport.call:
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.5)
        await worker.queue_frame(frames.TTSAudioRawFrame(pcm.encode(tone(440, 24_000, 3)), 24_000, 1))
        await asyncio.sleep(0.5)
        await caller.send(packetize(speech(), encoding="mulaw")[:12], transport.call.address)
        await worker.queue_frames([frames.TTSAudioRawFrame(pcm.encode(tone(880, 24_000, 1)), 24_000, 1)])
        sent = []
        while len(sent) < 300:
            sent += [pcm.decode(data[12:], "mulaw") for data in caller.waiting()]
            await asyncio.sleep(0.05)
        await worker.cancel()
        await running
        return [50 * np.abs(np.fft.rfft(packet)).argmax() for packet in sent if packet.std() > 0.1]

    pitches = asyncio.run(asyncio.wait_for(converse(), 60))
    assert pitches[:140] == [450] * 140
    assert pitches.count(900) >= 45


def test_a_pipecat_pipeline_hears_speaks_is_interrupted_and_passes_keys(caller):
    async def converse():
        # A key that waited for the next frame would come this delay late.
        transport, bot = RtpTransport(0, clock="eager", delay_ms=2000), Bot()
        worker = PipelineWorker(Pipeline([transport.input(), bot, transport.output()]))

        @transport.event_handler("on_client_disconnected")
        async def hang_up(*_):
            await worker.stop_when_done()

        runner = WorkerRunner(handle_sigint=False)
        await runner.add_workers(worker)
        running = asyncio.create_task(runner.run())
        while not transport.call:
            await asyncio.sleep(0.05)
        address = transport.call.address
        listening = asyncio.create_task(caller.listen(1))
        packets = packetize(speech(), encoding="mulaw", ssrc=7)
        await caller.send([*packets, rtp(100, 16_000, b"\4\x8a\3\0", 101)], address)
        pressed_at = time.monotonic()
        arrivals = await listening
        caller.say_bye(address)
        await running
        return bot, transport, arrivals, pressed_at

    bot, transport, arrivals, pressed_at = asyncio.run(asyncio.wait_for(converse(), 120))
    assert snr_db(speech(), pcm.decode(bot.audio)[:32_000:2]) > 20
    audio = [(time, packet) for time, packet in arrivals if packet.payload_type == 0]
    assert len(audio) > 50
    assert audio[-1][0] < pressed_at + 0.9
    assert [packet.payload[0] for _, packet in arrivals if packet.payload_type == 101] == [4] * 7
    assert (transport.call.ending, transport.stats.packets_received) == ("bye", 100)
    assert transport.call.address[1] not in [one.laddr.port for one in psutil.Process().net_connections("udp")]
