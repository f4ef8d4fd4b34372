"""A Pipecat pipeline that records what it hears from a stand-in for Twilio that loses packets. Needs voxmend[pipecat].

python examples/pipecat_recorder.py heard.wav
python examples/pipecat_recorder.py unrepaired.wav --stock
"""

import argparse
import asyncio
import base64
import json
import random
import socket
import wave

import soundfile
import uvicorn
from fastapi import FastAPI, WebSocket
from pipecat.frames.frames import InputAudioRawFrame
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.serializers.twilio import TwilioFrameSerializer
from pipecat.transports.websocket.fastapi import FastAPIWebsocketParams, FastAPIWebsocketTransport
from pipecat.workers.runner import WorkerRunner
from scipy.signal import resample_poly
from websockets.asyncio.client import connect

from voxmend import SAMPLE_PATH, Packetizer, warm_up
from voxmend.pipecat import mend

RATE, RTP_HEADER_BYTES = 8000, 12


class Recorder(FrameProcessor):
    def __init__(self, file):
        super().__init__()
        self._file = file

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame):
            self._file.writeframes(frame.audio)
        await self.push_frame(frame, direction)


async def answer(websocket, file, is_stock):
    await websocket.accept()
    serializer = TwilioFrameSerializer("MZ1", params=TwilioFrameSerializer.InputParams(auto_hang_up=False))
    if not is_stock:
        mend(serializer)  # This is the one line.
    transport = FastAPIWebsocketTransport(
        websocket, FastAPIWebsocketParams(audio_in_enabled=True, serializer=serializer)
    )
    pipeline = Pipeline([transport.input(), Recorder(file)])
    worker = PipelineWorker(pipeline, params=PipelineParams(audio_in_sample_rate=RATE))

    @transport.event_handler("on_client_disconnected")
    async def hang_up(*_):
        await worker.stop_when_done()

    runner = WorkerRunner(handle_sigint=False)
    await runner.add_workers(worker)
    await runner.run()


async def call(port, path, loss):
    """Send a file as Twilio would, less the packets that were lost on their way to it."""
    speech, rate = soundfile.read(path, always_2d=True)
    packets = Packetizer(RATE, encoding="mulaw").push(resample_poly(speech.mean(axis=1), RATE, rate).clip(-1, 1))
    draw = random.Random(0).random
    async with connect(f"ws://127.0.0.1:{port}", proxy=None) as websocket:
        for index, packet in enumerate(packets):
            payload = base64.b64encode(packet[RTP_HEADER_BYTES:]).decode()
            media = {"track": "inbound", "chunk": str(index + 1), "timestamp": str(20 * index), "payload": payload}
            if draw() >= loss:
                await websocket.send(json.dumps({"event": "media", "streamSid": "MZ1", "media": media}))
            await asyncio.sleep(0.02)


async def record(output, speech=SAMPLE_PATH, loss=0.1, stock=False):
    app, ended = FastAPI(), asyncio.Event()

    @app.websocket("/")
    async def stream(websocket: WebSocket):
        try:
            await answer(websocket, file, stock)
        finally:
            ended.set()

    with wave.open(str(output), "wb") as file, socket.create_server(("127.0.0.1", 0)) as listener:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
        serving = asyncio.create_task(server.serve([listener]))
        await call(listener.getsockname()[1], speech, loss)
        await ended.wait()
        server.should_exit = True
        await serving


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", default="heard.wav")
    parser.add_argument("--speech", default=SAMPLE_PATH)
    parser.add_argument("--loss", type=float, default=0.1)
    parser.add_argument("--stock", action="store_true", help="leave voxmend out")
    arguments = parser.parse_args()
    if not arguments.stock:
        warm_up()  # The first time, this compiles. A call would otherwise start unrepaired.
    asyncio.run(record(**vars(arguments)))
    print(f"Wrote {arguments.output}.")
