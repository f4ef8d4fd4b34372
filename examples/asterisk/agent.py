# An agent on Asterisk's ARI. It greets each caller, starts again at any key or after a hold, and hangs up at #.
# It needs aiohttp. Run it on Asterisk's machine, with ARI_PASSWORD set. An argument gives another URL for ARI.
import asyncio
import os
import sys
from contextlib import AsyncExitStack

import aiohttp
import soundfile

from voxmend import SAMPLE_PATH, open_rtp

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8088"
GREETING = soundfile.read(SAMPLE_PATH, dtype="float32")


async def converse(call, events):
    level = 0

    async def listen():
        nonlocal level
        async for frame in call:  # Give each frame to your recogniser.
            level = max(frame.std(), 0.95 * level)

    def greet():
        call.interrupt()
        call.say(*GREETING)
        call.end_reply()

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(listen())
        greet()
        while (event := await events.get())["type"] != "StasisEnd":
            if event["type"] == "ChannelHold":
                call.interrupt()
                print("on hold", flush=True)
            elif event["type"] == "ChannelUnhold":
                greet()
                print("off hold", flush=True)
            elif event["type"] == "ChannelDtmfReceived":
                print(f"key {event['digit']}, at level {level:.2f}", flush=True)
                if event["digit"] == "#":
                    break
                greet()
        call.hang_up()


async def answer(ari, caller, events):
    """Bridge the caller's channel with an ExternalMedia channel, whose RTP comes to us."""

    async def post(path, **query):
        async with ari.post(path, params=query, raise_for_status=True) as response:
            return await response.json(content_type=None)

    async def delete(path):
        (await ari.delete(path)).release()  # It may have gone already.

    async with AsyncExitStack() as stack:
        stack.push_async_callback(delete, f"channels/{caller}")
        call = await stack.enter_async_context(open_rtp(("127.0.0.1", 0), sample_rate=16_000))
        host, media = "{}:{}".format(*call.address), f"{caller}-media"
        made = await post("channels/externalMedia", app="agent", channelId=media, external_host=host, format="ulaw")
        stack.push_async_callback(delete, f"channels/{media}")
        # A channel can be bridged only once it has reached the application.
        while (event := await events.get())["type"] != "StasisStart":
            if event["type"] == "StasisEnd":
                return
        # With proxy_media, Asterisk stays in the audio's path. With dtmf_events, it reports the keys.
        bridge = (await post("bridges", type="mixing,proxy_media,dtmf_events"))["id"]
        stack.push_async_callback(delete, f"bridges/{bridge}")
        await post(f"bridges/{bridge}/addChannel", channel=f"{caller},{media}")
        variables = made["channelvars"]
        call.set_remote((variables["UNICASTRTP_LOCAL_ADDRESS"], int(variables["UNICASTRTP_LOCAL_PORT"])))
        print("answered", flush=True)
        await converse(call, events)


async def main():
    calls = {}  # each one's events, by the ID of the caller's channel

    async def serve(caller):
        try:
            await answer(ari, caller, calls[caller])
        except Exception as error:  # One call's trouble must not end the others.
            print(f"failed: {error!r}", flush=True)
        del calls[caller]
        print("ended", flush=True)

    login = {"Authorization": aiohttp.encode_basic_auth("agent", os.environ["ARI_PASSWORD"])}
    async with (
        aiohttp.ClientSession(f"{URL}/ari/", headers=login) as ari,
        ari.ws_connect("events?app=agent") as messages,
        asyncio.TaskGroup() as tasks,
    ):
        print("ready", flush=True)
        async for message in messages:
            event = message.json()
            channel = event.get("channel", {}).get("id", "")
            if (caller := channel.removesuffix("-media")) in calls:
                calls[caller].put_nowait(event)
            elif event["type"] == "StasisStart" and channel == caller:
                calls[caller] = asyncio.Queue()
                tasks.create_task(serve(caller))
        raise SystemExit("Asterisk has closed the connection.")


try:
    asyncio.run(main())
except aiohttp.ClientError as error:
    is_refused = getattr(error, "status", None) == 401
    remedy = "Set ARI_PASSWORD to the one in ari.conf." if is_refused else "Has it finished starting, with ARI enabled?"
    sys.exit(f"Cannot connect to Asterisk: {error}\n{remedy}")
