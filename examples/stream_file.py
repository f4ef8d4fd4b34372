import asyncio
import random
import sys

import numpy as np
import soundfile
from websockets.asyncio.client import connect

from voxmend import SAMPLE_PATH, Packetizer


async def main(source=SAMPLE_PATH, target="repaired.wav", server="ws://127.0.0.1:8000"):
    speech, rate = soundfile.read(source, always_2d=True)
    sender = Packetizer(rate)
    first, *middle, last = sender.push(speech.mean(axis=1)) + sender.flush()
    arrived = [first, *(packet for packet in middle if random.random() > 0.1), last]
    async with connect(f"{server}/v1/conceal?sample_rate={rate}", max_queue=None) as socket:
        for message in [*arrived, '{"type": "close"}']:
            await socket.send(message)
        replies = [reply async for reply in socket]
    audio = b"".join(reply for reply in replies if isinstance(reply, bytes))
    soundfile.write(target, np.frombuffer(audio, "<i2"), rate)
    print(replies[-1])


asyncio.run(main(*sys.argv[1:]))
