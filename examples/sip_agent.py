# An agent that answers SIP itself. It greets each caller, echoes keys, waits through a hold, and hangs up at #.
# It needs aiosipua, and voxmend[srtp] for callers that encrypt. Run it with HOST:PORT, and call sip:agent@HOST:PORT.
# It answers anyone who can reach that address.
import asyncio
import sys

import soundfile
from aiosipua import SdpNegotiationError, SipUAS, negotiate_sdp, serialize_sdp
from aiosipua.transport import UdpSipTransport

from voxmend import SAMPLE_PATH, open_rtp

HOST, PORT = sys.argv[1].rsplit(":", 1)
GREETING = soundfile.read(SAMPLE_PATH, dtype="float32")
ENCODINGS = {0: "mulaw", 8: "alaw", 9: "g722"}
KEYS = "telephone-event", 8000


async def converse(call):
    level = 0

    async def follow_keys():
        async for key in call.key_presses():
            print(f"key {key.digit}, at level {level:.2f}", flush=True)
            if key.digit == "#":
                call.hang_up()
            call.interrupt()
            call.send_dtmf(key.digit)

    call.say(*GREETING)
    call.end_reply()
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(follow_keys())
        async for frame in call:  # Give each frame to your recogniser.
            level = max(frame.std(), 0.95 * level)


def negotiate(offer, port):
    """Our SDP, and the payload type of the codec that it chooses."""
    if offer is None:
        raise SdpNegotiationError("the INVITE has no SDP")
    return negotiate_sdp(offer, HOST, port, list(ENCODINGS), dtmf_payload_type=key_type(offer))


def key_type(offer):
    codecs = offer.audio.codecs if offer.audio else []
    return next((one.payload_type for one in codecs if (one.encoding_name, one.clock_rate) == KEYS), 101)


def accept(sip, call):
    """Answer an INVITE or a re-INVITE."""
    offer = sip.sdp_offer
    is_held = offer.audio.direction in ("sendonly", "inactive")
    keys = serialize_sdp(offer) if "SAVP" in offer.audio.proto else None
    call.set_remote(None if is_held else offer.rtp_address, srtp=keys)
    sdp, _ = negotiate(offer, call.address[1])
    if call.crypto:
        sdp.audio.attributes["crypto"] = [call.crypto.removeprefix("a=crypto:")]
    if before := sip.sdp_answer:
        sdp.origin.session_id = before.origin.session_id
        sdp.origin.session_version = str(int(before.origin.session_version) + 1)
    sip.accept(sdp)
    print("on hold" if is_held else "talking", *["with SRTP"] * bool(call.crypto), flush=True)


async def main():
    calls = {}  # by SIP's Call-ID

    async def serve(sip):
        try:
            _, chosen = negotiate(sip.sdp_offer, 0)
            codec = {"payload_type": chosen, "encoding": ENCODINGS[chosen], "dtmf_type": key_type(sip.sdp_offer)}
            async with open_rtp((HOST, 0), sample_rate=16_000, **codec) as call:
                calls[sip.call_id] = call
                if uas.get_call(sip.call_id):  # The caller may have given up meanwhile.
                    accept(sip, call)
                    await converse(call)
        except Exception as error:  # One call's trouble must not end the others.
            print(f"failed: {error!r}", flush=True)
            if not sip.sdp_answer:
                sip.reject(488)
        calls.pop(sip.call_id, None)
        sip.hangup()
        print("ended", flush=True)

    def end(sip, *_):
        if call := calls.get(sip.call_id):
            call.hang_up()

    async with asyncio.TaskGroup() as tasks:
        uas = SipUAS(UdpSipTransport(local_addr=(HOST, int(PORT))))
        uas.on_invite = lambda sip: tasks.create_task(serve(sip))
        uas.on_reinvite = lambda sip: accept(sip, calls[sip.call_id])
        uas.on_bye = uas.on_ack_timeout = end
        # On Python 3.11, aiosipua logs a failed assertion as it opens its socket, although the socket works.
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        await uas.start()
        asyncio.get_running_loop().set_exception_handler(None)
        print("ready", flush=True)
        await asyncio.Future()


asyncio.run(main())
