"""A real Asterisk: `open_rtp` on its ExternalMedia channels, and baresip's calls to the agent of the guide.

test_real_peers.py runs these tests in a network namespace.
"""

import asyncio
import os
import re
import socket
import subprocess
import sys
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
from tests.service.media.phone.real_time import LONG_HOLD_S, has_mail, listening, send_strays, side_by_side, until
from tests.signals import packetize, speech, tone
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


class Line:
    """A caller in µ-law, bridged to `call`. Asterisk gives each line's channel its own port and SSRC."""

    def __init__(self, pbx, stack, call, media_format="ulaw"):
        self._call = call
        self._packets = packetize(np.tile(CALLERS_WORDS, 20), encoding="mulaw")
        self._phone = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._phone.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        self._phone.bind(("127.0.0.1", 0))
        self._phone.setblocking(False)
        self.caller = pbx.external_media(self._phone.getsockname(), "ulaw")
        self.agent = pbx.external_media(call.address, media_format)
        self.bridge = pbx.bridge(self.caller, self.agent)
        stack.callback(pbx.request, "DELETE", f"bridges/{self.bridge}")

    async def exchange(self, heard, start_s=0):
        """Both sides speak for two seconds. Returns what each has heard meanwhile."""
        heard.clear()
        self._call.say(AGENTS_WORDS, 8000)
        spoken = asyncio.create_task(self._call.spoken())
        payloads, started = [], time.monotonic()
        for index, packet in enumerate(self._packets[50 * start_s :][:100]):
            await asyncio.sleep(started + 0.02 * index - time.monotonic())
            self._phone.sendto(packet, self.caller.address)
        await spoken
        await asyncio.sleep(0.2)
        with suppress(BlockingIOError):
            while True:
                payloads.append(rtp.parse(self._phone.recv(2000)).payload)
        by_agent = resample_poly(np.concatenate(heard), 1, 2)
        return SimpleNamespace(by_agent=by_agent, by_caller=pcm.decode(b"".join(payloads), "mulaw"))


async def whole_call(pbx, stack, media_format):
    """The caller talks, is put on hold, talks again, and hangs up."""
    async with listening() as (call, heard):
        line = await asyncio.to_thread(Line, pbx, stack, call, media_format)
        first = await line.exchange(heard)
        await asyncio.to_thread(pbx.request, "POST", f"bridges/{line.bridge}/removeChannel", channel=line.caller.id)
        await asyncio.sleep(LONG_HOLD_S)
        ending_on_hold = call.ending
        await asyncio.to_thread(pbx.add, line.bridge, line.caller)
        second = await line.exchange(heard, start_s=2 + LONG_HOLD_S)
        await asyncio.to_thread(pbx.hang_up, line.caller, line.agent)
        hung_up_at = time.monotonic()
        await until(lambda: call.ending)
        noticed_s = time.monotonic() - hung_up_at
    return SimpleNamespace(call=call, first=first, second=second, ending_on_hold=ending_on_hold, noticed_s=noticed_s)


async def answer_after_early_media(pbx, stack):
    """Only the early media's address is signalled."""
    async with listening() as (call, heard):
        early, answer = [await asyncio.to_thread(Line, pbx, stack, call) for _ in range(2)]
        call.set_remote(early.agent.address)
        first = await early.exchange(heard)
        await asyncio.to_thread(pbx.hang_up, early.caller, early.agent)
        await answer.exchange(heard)  # The agent's first words go to the port that has closed.
        second = await answer.exchange(heard, start_s=2)
        await asyncio.to_thread(pbx.hang_up, answer.caller, answer.agent)
    return SimpleNamespace(first=first, second=second)


async def caller_after_strays(pbx, stack):
    async with listening() as (call, heard):
        line = await asyncio.to_thread(Line, pbx, stack, call)
        stray = await send_strays(stack, call.address)
        talk = await line.exchange(heard)
        await asyncio.to_thread(pbx.hang_up, line.caller, line.agent)
    return SimpleNamespace(talk=talk, is_stray_answered=has_mail(stray))


@pytest.fixture(scope="module")
def calls(pbx):
    with ExitStack() as stack:
        flows = {name: whole_call(pbx, stack, name) for name in FORMATS}
        flows |= {"early media": answer_after_early_media(pbx, stack), "strays": caller_after_strays(pbx, stack)}
        return side_by_side(flows)


def assert_heard_both_ways(talk):
    assert likeness_in(talk.by_agent, CALLERS_WORDS[2000:14_000], 1000) > 0.9
    assert likeness_in(talk.by_caller, AGENTS_WORDS[2000:14_000], 1000) > 0.9


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_heard_both_ways_with_no_settings(calls, name):
    assert calls[name].call.encoding == FORMATS[name]
    assert_heard_both_ways(calls[name].first)


@pytest.mark.parametrize("name", FORMATS)
def test_a_call_goes_on_after_a_long_hold(calls, name):
    assert calls[name].ending_on_hold is None
    assert_heard_both_ways(calls[name].second)


@pytest.mark.parametrize("name", FORMATS)
def test_a_hang_up_is_noticed_within_three_seconds(calls, name):
    assert calls[name].call.ending == "unreachable"
    assert calls[name].noticed_s < 3


def test_an_answer_from_another_port_and_ssrc_follows_early_media(calls):
    assert_heard_both_ways(calls["early media"].first)
    assert_heard_both_ways(calls["early media"].second)


def test_strays_that_come_first_get_nothing_and_the_caller_gets_the_call(calls):
    assert_heard_both_ways(calls["strays"].talk)
    assert not calls["strays"].is_stray_answered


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


def test_the_guides_agent_explains_a_wrong_password(pbx):
    command = [sys.executable, EXAMPLES / "asterisk/agent.py", f"http://127.0.0.1:{pbx.http_port}"]
    ended = subprocess.run(command, env=os.environ | {"ARI_PASSWORD": "x"}, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr.splitlines()[1:]) == (1, ["Set ARI_PASSWORD to the one in ari.conf."])


def test_the_guide_shows_the_files_that_these_tests_use():
    guide = (EXAMPLES.parent / "docs" / "phone.md").read_text()
    assert sorted(re.findall(r"```ini\n(.*?)```", guide, re.DOTALL)) == sorted(one.read_text() for one in GUIDE_FILES)
