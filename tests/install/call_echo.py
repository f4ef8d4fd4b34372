"""Call the WebRTC example with aiortc, and wait until it has concealed some loss. It takes the example's path."""

import asyncio
import runpy
import sys

import aioice.ice
from aiortc import AudioStreamTrack, RTCConfiguration, RTCPeerConnection, RTCSessionDescription

from voxmend import warm_up


async def call(example):
    caller = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    caller.addTrack(AudioStreamTrack())
    await caller.setLocalDescription(await caller.createOffer())
    answer = await example["answer"](example["Offer"](sdp=caller.localDescription.sdp, mend=True))
    await caller.setRemoteDescription(RTCSessionDescription(**answer))
    async with asyncio.timeout(60):
        while (await example["set_loss"](0.2))["concealed_ms"] < 100:
            await caller.getReceivers()[0].track.recv()
    await asyncio.gather(caller.close(), example["call"].connection.close())


aioice.ice.get_host_addresses = lambda *_, **__: ["127.0.0.1"]
warm_up()
asyncio.run(call(runpy.run_path(sys.argv[1])))
