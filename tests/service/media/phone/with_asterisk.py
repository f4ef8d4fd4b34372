"""A real Asterisk: `open_rtp` on its ExternalMedia channels, and baresip's calls to the agent of the guide.

test_asterisk.py runs these tests in a network namespace.
"""

import asyncio
import os
import re
import socket
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import resample_poly

from benchmarks.calls.phones import Phone
from benchmarks.phone.asterisk import ARI_LOGIN, GUIDE_FILES, Asterisk
from tests.server import wait_until
from tests.service.media.phone.agents import EXAMPLES, Agent, likeness_in
from tests.signals import packetize, speech, tone
from voxmend import open_rtp
from voxmend.service.wire import pcm, rtp

# Asterisk's name for each format, and ours.
FORMATS = {"ulaw": "mulaw", "alaw": "alaw", "g722": "g722", "slin": "linear16", "slin16": "linear16"}
CALLERS_WORDS, AGENTS_WORDS = speech(), speech()[::-1].copy()
# Longer than a closed port takes to end a call.
HOLD_S = 3


@pytest.fixture(scope="module")
def pbx(tmp_path_factory):
    with ExitStack() as stack:
        yield Asterisk(stack, tmp_path_factory.mktemp("asterisk"), has_sip=True)


async def exchange(call, phone, address, packets, heard):
    """Both sides speak. Returns what each has heard meanwhile."""
    heard.clear()
    call.say(AGENTS_WORDS, 8000)
    spoken = asyncio.create_task(call.spoken())
    payloads, started = [], time.monotonic()
    for index, packet in enumerate(packets):
        await asyncio.sleep(started + 0.02 * index - time.monotonic())
        phone.sendto(packet, address)
    await spoken
    await asyncio.sleep(0.2)
    with suppress(BlockingIOError):
        while True:
            payloads.append(rtp.parse(phone.recv(2000)).payload)
    by_agent = resample_poly(np.concatenate(heard), 1, 2)
    return SimpleNamespace(by_agent=by_agent, by_caller=pcm.decode(b"".join(payloads), "mulaw"))


async def whole_call(pbx, media_format):
    """A caller in µ-law talks, is put on hold, talks again, and hangs up."""

    async def listen():
        async for frame in call:
            heard.append(frame)

    packets, heard = packetize(np.tile(CALLERS_WORDS, 4), encoding="mulaw"), []
    async with open_rtp(0) as call:
        with socket.socket(type=socket.SOCK_DGRAM) as phone:
            phone.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
            phone.bind(("127.0.0.1", 0))
            phone.setblocking(False)
            caller = await asyncio.to_thread(pbx.external_media, phone.getsockname(), "ulaw")
            agent = await asyncio.to_thread(pbx.external_media, call.address, media_format)
            bridge = await asyncio.to_thread(pbx.bridge, caller, agent)
            listening = asyncio.create_task(listen())
            first = await exchange(call, phone, caller.address, packets[:100], heard)
            await asyncio.to_thread(pbx.request, "POST", f"bridges/{bridge}/removeChannel", channel=caller.id)
            await asyncio.sleep(HOLD_S)
            ending_on_hold = call.ending
            await asyncio.to_thread(pbx.add, bridge, caller)
            second = await exchange(call, phone, caller.address, packets[300:], heard)
            await asyncio.to_thread(pbx.hang_up, caller, agent)
            hung_up_at = time.monotonic()
            await listening
    noticed_s = time.monotonic() - hung_up_at
    await asyncio.to_thread(pbx.request, "DELETE", f"bridges/{bridge}")
    return SimpleNamespace(call=call, first=first, second=second, ending_on_hold=ending_on_hold, noticed_s=noticed_s)


@pytest.fixture(scope="module")
def calls(pbx):
    async def side_by_side():
        async with open_rtp(0):  # This loads the kernels, which may take long.
            pass
        return await asyncio.wait_for(asyncio.gather(*(whole_call(pbx, name) for name in FORMATS)), 60)

    return dict(zip(FORMATS, asyncio.run(side_by_side()), strict=True))


def assert_heard_both_ways(talk):
    assert likeness_in(talk.by_agent, CALLERS_WORDS[2000:14_000], 1000) > 0.9
    assert likeness_in(talk.by_caller, AGENTS_WORDS[2000:14_000], 1000) > 0.9


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_heard_both_ways_with_no_settings(calls, name):
    assert calls[name].call.encoding == FORMATS[name]
    assert_heard_both_ways(calls[name].first)


@pytest.mark.parametrize("name", FORMATS)
def test_a_call_goes_on_after_a_hold(calls, name):
    assert calls[name].ending_on_hold is None
    assert_heard_both_ways(calls[name].second)


@pytest.mark.parametrize("name", FORMATS)
def test_a_hang_up_is_noticed_within_three_seconds(calls, name):
    assert calls[name].call.ending == "unreachable"
    assert calls[name].noticed_s < 3


@pytest.fixture(scope="module")
def agent(pbx):
    with ExitStack() as stack:
        environment = os.environ | {"ARI_PASSWORD": ARI_LOGIN.partition(":")[2]}
        yield Agent(stack, "asterisk/agent.py", f"http://127.0.0.1:{pbx.http_port}", env=environment)


@pytest.fixture
def phone(pbx, agent, tmp_path):
    with ExitStack() as stack:
        phone = Phone(stack, tmp_path / "alice", tone(500, seconds=150), account=";auth_pass=choose-a-sip-password")
        phone.command("dial", f"sip:100@127.0.0.1:{pbx.sip_port}")
        assert agent.line() == "answered"
        yield phone


def assert_nothing_is_left(pbx):
    wait_until(lambda: not pbx.request("GET", "channels"))
    assert pbx.request("GET", "bridges") == []


def test_the_guides_agent_talks_with_a_phone_through_a_hold_a_key_and_a_hang_up(pbx, agent, phone):
    def packets_to_phone():
        (caller,) = (one["id"] for one in pbx.request("GET", "channels") if one["name"].startswith("PJSIP"))
        return pbx.request("GET", f"channels/{caller}/rtp_statistics")["txcount"]

    wait_until(lambda: phone.heard_s() > 2.2)
    phone.command("hold")
    assert agent.line() == "on hold"
    time.sleep(HOLD_S)
    phone.command("resume")
    assert agent.line() == "off hold"
    # baresip records nothing after a hold, so Asterisk's count shows that our audio goes to it again.
    resumed_at = packets_to_phone()
    wait_until(lambda: packets_to_phone() > resumed_at + 50)
    phone.command("sndcode", "7")
    key, level = re.fullmatch(r"key (.), at level (.*)", agent.line()).groups()
    assert (key, float(level) > 0.1) == ("7", True)
    phone.command("hangup")
    assert agent.line() == "ended"
    assert likeness_in(phone.heard(), speech()[2000:14_000], 2000) > 0.95
    assert_nothing_is_left(pbx)


def test_the_guides_agent_hangs_up(pbx, agent, phone):
    wait_until(lambda: phone.heard_s() > 0.3)
    phone.command("sndcode", "#")
    assert (agent.line()[:5], agent.line()) == ("key #", "ended")
    assert "reset by peer" in phone.wait_for("CALL_CLOSED")
    assert_nothing_is_left(pbx)


def test_the_guide_shows_the_files_that_these_tests_use():
    guide = (EXAMPLES.parent / "docs" / "phone.md").read_text()
    assert sorted(re.findall(r"```ini\n(.*?)```", guide, re.DOTALL)) == sorted(one.read_text() for one in GUIDE_FILES)
