"""Real baresip phones play to `open_rtp` what forks, transfers, holds and NATs do to a call.

test_real_peers.py runs these tests in a network namespace.
"""

import asyncio
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.calls.phones import Phone
from benchmarks.calls.ports import free_port
from tests import sip
from tests.service.media.phone.agents import Agent, likeness_in
from tests.service.media.phone.real_time import LONG_HOLD_S, has_mail, listening, send_strays, side_by_side, until
from tests.signals import speech, tone
from voxmend.service.wire import rtcp, rtp

AGENTS_WORDS = speech()
RTCP_APP = 204


class Stage:
    """What one flow starts. Each phone sends a tone of its own."""

    def __init__(self, stack, folder):
        self.stack, self._folder = stack, folder

    async def phone(self, hertz, **options):
        sound = tone(hertz, seconds=LONG_HOLD_S + 60)
        return await asyncio.to_thread(Phone, self.stack, self._folder / f"phone{hertz}", sound, **options)

    async def dial(self, phone, port, attributes=""):
        """Returns the dialogue, and the phone's address for RTP."""
        dialogue = sip.Caller(self.stack, phone, sip.answer(port) + attributes)
        return dialogue, await asyncio.to_thread(dialogue.wait_for_answer)


async def hears(heard, hertz):
    """Waits until the last half second is mostly this tone."""

    def is_there():
        power = np.abs(np.fft.rfft(np.concatenate(heard[-25:]))) ** 2  # in bins of 2 Hz
        return power[hertz // 2 - 10 : hertz // 2 + 10].sum() > 0.9 * power.sum() > 0

    await until(lambda: len(heard) >= 25 and is_there())


async def finish(call, phone, dialogue):
    """The agent finishes its reply, and hangs up. Returns how well the phone heard it."""
    await call.spoken()
    await asyncio.sleep(0.3)
    assert call.ending is None
    dialogue.hang_up()
    await asyncio.to_thread(phone.wait_for, "CALL_CLOSED")
    await until(lambda: len(phone.heard()) > 8000)
    return likeness_in(phone.heard(), AGENTS_WORDS[2000:14_000], 1000)


async def answer_after_early_media(stage):
    """Only the early media's address is signalled. baresip sends none after a 183, so a first call stands in."""
    ringing, answering = await stage.phone(440), await stage.phone(900)
    async with listening() as (call, heard):
        early, address = await stage.dial(ringing, call.address[1])
        call.set_remote(address)
        await hears(heard, 440)
        dialogue, _ = await stage.dial(answering, call.address[1])
        early.hang_up()
        await hears(heard, 900)
        call.say(AGENTS_WORDS, 8000)
        return await finish(call, answering, dialogue)


async def caller_after_strays(stage):
    phone = await stage.phone(900)
    async with listening() as (call, heard):
        call.say(AGENTS_WORDS, 8000)
        stray = await send_strays(stage.stack, call.address)
        dialogue, _ = await stage.dial(phone, call.address[1])
        await hears(heard, 900)
        return SimpleNamespace(likeness=await finish(call, phone, dialogue), is_stray_answered=has_mail(stray))


async def bye_alone(stage):
    """baresip sends RTCP's BYE when its stream ends, which is what the two flows below rely on."""
    phone = await stage.phone(440)
    async with listening() as (call, heard):
        dialogue, _ = await stage.dial(phone, call.address[1])
        await hears(heard, 440)
        dialogue.hang_up()
        await until(lambda: call.ending)
        return call.ending


async def bye_at_a_transfer(stage, *, is_bye_first):
    """A re-INVITE moves the call to a second phone, and the first says BYE just before it or just after."""
    first, second = await stage.phone(440), await stage.phone(900)
    async with listening() as (call, heard):
        earlier, address = await stage.dial(first, call.address[1])
        call.set_remote(address)
        await hears(heard, 440)
        if is_bye_first:
            earlier.hang_up()
            await asyncio.to_thread(first.wait_for, "CALL_CLOSED")
        dialogue, address = await stage.dial(second, call.address[1])
        call.set_remote(address)
        await hears(heard, 900)
        if not is_bye_first:
            earlier.hang_up()
        await asyncio.sleep(3)  # The BYE would have ended the call by now.
        call.say(AGENTS_WORDS, 8000)
        return await finish(call, second, dialogue)


class LossyNat(asyncio.DatagramProtocol):
    """One public port for a phone. It loses every tenth RTP packet of the phone's, and notes what is asked for."""

    def __init__(self, far_end):
        self._far_end, self._phone, self._count = far_end, None, 0
        self.lost, self.asked = set(), set()
        self.has_reported = False

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, data, source):
        if source == self._far_end:
            if rtp.is_rtcp(data):
                self.asked.update(number for nack in rtcp.parse_nacks(data) for number in nack.sequences)
            self._transport.sendto(data, self._phone)
            return
        self._phone = source
        if data[1] == RTCP_APP:  # baresip opens with one, which would give its RTCP's port away.
            return
        if rtp.is_rtcp(data):
            self.has_reported = True
        else:
            self._count += 1
            if self._count > 20 and self._count % 10 == 0:
                self.lost.add(rtp.parse(data).sequence)
                return
        self._transport.sendto(data, self._far_end)


async def loss_with_rtcp_on_the_rtp_port(stage):
    phone, port = await stage.phone(900, mux=True), free_port()
    async with listening(nack=True) as (call, _):
        transport, nat = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: LossyNat(call.address), ("127.0.0.1", port)
        )
        dialogue, _ = await stage.dial(phone, port, attributes="a=rtcp-mux\r\n")
        await until(lambda: len(nat.lost) >= 3)
        early = SimpleNamespace(lost=set(nat.lost), asked=set(nat.asked), has_reported=nat.has_reported)
        await until(lambda: nat.has_reported)  # So the phone's RTCP does share the port.
        dialogue.hang_up()
    transport.close()
    return early


async def long_hold(stage):
    """The phone holds its call to the example that answers SIP. Returns what the example printed."""
    port = free_port()
    agent = await asyncio.to_thread(Agent, stage.stack, "sip_agent.py", f"127.0.0.1:{port}")
    phone, lines = await stage.phone(500), []
    steps = [("dial", f"sip:agent@127.0.0.1:{port}", 1), ("hold", "", LONG_HOLD_S), ("resume", "", 1)]
    for command, parameter, duration_s in [*steps, ("sndcode", "7", 0)]:
        phone.command(command, parameter)
        lines.append(await asyncio.to_thread(agent.line))
        await asyncio.sleep(duration_s)
    # baresip records nothing after a hold, so the key that comes back shows that our packets reach it again.
    echoed = await asyncio.to_thread(phone.wait_for, "CALL_DTMF_START")
    phone.command("hangup")
    return SimpleNamespace(lines=[*lines, await asyncio.to_thread(agent.line)], echoed=echoed)


@pytest.fixture(scope="module")
def flows(tmp_path_factory):
    def stage():
        return Stage(stack, tmp_path_factory.mktemp("flow"))

    with ExitStack() as stack:
        return side_by_side(
            {
                "hold": long_hold(stage()),
                "early media": answer_after_early_media(stage()),
                "strays": caller_after_strays(stage()),
                "BYE alone": bye_alone(stage()),
                "BYE first": bye_at_a_transfer(stage(), is_bye_first=True),
                "BYE last": bye_at_a_transfer(stage(), is_bye_first=False),
                "loss": loss_with_rtcp_on_the_rtp_port(stage()),
            }
        )


def test_an_answer_from_another_port_and_ssrc_follows_early_media(flows):
    assert flows["early media"] > 0.9


def test_strays_that_come_first_get_nothing_and_the_caller_gets_the_greeting(flows):
    assert flows["strays"].likeness > 0.9
    assert not flows["strays"].is_stray_answered


def test_a_bye_that_nothing_follows_ends_the_call(flows):
    assert flows["BYE alone"] == "bye"


@pytest.mark.parametrize("order", ["BYE first", "BYE last"])
def test_a_call_goes_on_after_a_bye_at_a_re_invite(flows, order):
    assert flows[order] > 0.9


def test_nacks_reach_a_phone_with_rtcp_on_its_rtp_port_before_its_first_report(flows):
    early = flows["loss"]
    assert not early.has_reported
    assert len(early.asked & early.lost) >= 2


def test_a_call_goes_on_after_a_long_hold(flows):
    first, held, resumed, key, last = flows["hold"].lines
    assert (first, held, resumed, last) == ("talking", "on hold", "talking", "ended")
    assert (key.startswith("key 7, at level 0.3"), flows["hold"].echoed) == (True, "7")
