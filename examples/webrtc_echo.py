"""A page that calls an aiortc server, which plays back what it hears through a lossy link. Needs voxmend[aiortc].

python examples/webrtc_echo.py    # then open http://127.0.0.1:8080, with headphones on
"""

import argparse
import random
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import aioice.ice
import uvicorn
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from fastapi import FastAPI
from fastapi.responses import FileResponse
from pydantic import BaseModel

from voxmend.aiortc import mend

app = FastAPI()
call = SimpleNamespace(connection=None, handle=None, loss=0.1)


class Offer(BaseModel):
    sdp: str
    mend: bool


@app.get("/")
def page():
    return FileResponse(Path(__file__).with_suffix(".html"))


@app.post("/offer")
async def answer(offer: Offer):
    if call.connection:
        await call.connection.close()
    connection = call.connection = RTCPeerConnection(RTCConfiguration(iceServers=[]))
    call.handle = mend(connection) if offer.mend else None  # This is the one line.
    connection.on("track", connection.addTrack)
    await connection.setRemoteDescription(RTCSessionDescription(offer.sdp, "offer"))
    lose_packets(connection.getReceivers()[0])
    await connection.setLocalDescription(await connection.createAnswer())
    return {"type": "answer", "sdp": connection.localDescription.sdp}


@app.put("/loss")
async def set_loss(share: float):
    call.loss = share
    return asdict(call.handle.stats) if call.handle else None


def lose_packets(receiver):
    """Stand in for a bad network. A real program has no need to reach into aiortc like this."""
    handle = receiver._handle_rtp_packet

    async def handle_some(packet, arrival_time_ms):
        if random.random() >= call.loss:
            await handle(packet, arrival_time_ms)

    receiver._handle_rtp_packet = handle_some


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=8080)
    parser.add_argument("--loopback", action="store_true", help="take media on no other address")
    arguments = parser.parse_args()
    # aiortc leaves loopback out, and a machine may have no other address.
    addresses = ["127.0.0.1", *([] if arguments.loopback else aioice.ice.get_host_addresses(True, False))]
    aioice.ice.get_host_addresses = lambda *_, **__: addresses
    uvicorn.run(app, port=arguments.port, access_log=False)
