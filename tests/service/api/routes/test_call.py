import asyncio
import json
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from pylibsrtp import Policy

from tests.server import CLOSE, running_server
from tests.service.media.phone.test_open_rtp import NARROW, in_event_loop
from tests.service.media.phone.test_srtp import line, session
from tests.signals import packetize, rtp, snr_db, stream, tone, without
from voxmend import AsyncClient, Client, Refused
from voxmend.service.api.config import ServerConfig
from voxmend.service.wire import pcm

EXAMPLE = Path(__file__).parents[4] / "examples" / "phone_agent.mjs"
PATIENT = {"clock": "eager", "delay_ms": 600}


@pytest.fixture(scope="module")
def pbx_server():
    with running_server("--rtp-ports=21100-21107", "--rtp-address=0.0.0.0", "--rtp-remotes=127.0.0.1/32") as opened:
        opened.wait_until_ready()
        yield opened


def address_in(text):
    host, port = text.split(":")
    return host, int(port)


@in_event_loop
async def test_a_call_is_repaired_inwards_and_paced_outwards_with_keys_both_ways(pbx_server, caller):
    packets = [*without(packetize(NARROW, encoding="mulaw", ssrc=7), {30}), rtp(50, 8000, b"\5\x8a\3\0", 101)]
    async with AsyncClient(pbx_server.url).call(24_000, output_sample_rate=8000, **PATIENT) as call:
        address = address_in(call.ready["rtp_address"])
        data = pcm.encode(tone(440, 24_000, 0.5))
        for item in (data[:999], data[999:], {"type": "end"}, {"type": "dtmf", "digits": "7"}):
            await call.send(item)
        listening = asyncio.create_task(caller.listen())
        await caller.send(packets, address)
        sent = [packet for _, packet in await listening]
        caller.say_bye(address)
        replies = [reply async for reply in call]
    events = [reply for reply in replies if isinstance(reply, dict)]
    heard = np.concatenate([reply for reply in replies if not isinstance(reply, dict)])
    assert (address[0], snr_db(NARROW, heard[:8000]) > 10) == ("127.0.0.1", True)
    spoken = pcm.decode(b"".join(packet.payload for packet in sent if packet.payload_type == 0), "mulaw")
    assert snr_db(tone(440, 8000, 0.5)[100:3900], spoken[100:3900]) > 25
    assert [packet.payload[0] for packet in sent if packet.payload_type == 101] == [7] * 7
    by_type = {event["type"]: event for event in events}
    assert (by_type["dtmf"]["digit"], by_type["gap"]["packets_lost"]) == ("5", 1)
    assert (by_type["reply"]["played_s"], by_type["reply"]["interrupted"]) == (0.5, False)
    assert (events[-2], events[-1]["packets_received"]) == ({"type": "ended", "ending": "bye"}, 49)
    schema = json.loads(pbx_server.request("GET", "/v1/schema.json")[1])
    for event in [call.ready, *events]:
        jsonschema.validate(event, schema)


@in_event_loop
async def test_a_remote_and_srtp_come_in_a_message_and_close_sends_the_rest_of_the_reply(pbx_server, caller):
    async with AsyncClient(pbx_server.url).call(8000) as call:
        await call.send({"type": "remote", "address": f"127.0.0.1:{caller.address[1]}", "srtp": line()})
        result = await call.finish([tone(440, 8000, 0.5)])
    assert [event["type"] for event in result.events] == ["crypto", "reply", "ended", "summary"]
    sent = list(map(session(result.events[0]["crypto"], Policy.SSRC_ANY_INBOUND).unprotect, caller.waiting()))
    assert sum(len(set(data[12:])) > 1 for data in sent) == 25


@in_event_loop
async def test_a_caller_that_cannot_be_decoded_is_an_error(pbx_server, caller):
    async with AsyncClient(pbx_server.url).call(8000) as call:
        await caller.send(stream(NARROW, payload_type=4), address_in(call.ready["rtp_address"]), 0.002)
        with pytest.raises(Refused, match=r"G\.723\.1"):
            await call.receive()


def test_the_route_is_shut_without_ports(server):
    assert "--rtp-ports" in server.converse({"sample_rate": 8000}, [], "call").events[0]["message"]


@pytest.mark.parametrize("remote", ["127.0.0.2:5000", "localhost:5000", "[::1]:5000"])
def test_a_remote_outside_the_listed_networks_is_refused(pbx_server, remote):
    in_query = pbx_server.converse({"sample_rate": 8000, "remote": remote}, [CLOSE], "call")
    later = pbx_server.converse(
        {"sample_rate": 8000}, [json.dumps({"type": "remote", "address": remote}), CLOSE], "call"
    )
    assert ["--rtp-remotes" in said.events[-1]["message"] for said in (in_query, later)] == [True, True]


def test_a_server_with_no_free_port_says_to_try_again_and_a_closed_websocket_frees_its_ports(pbx_server):
    client = Client(pbx_server.url)
    with client.call(8000), client.call(8000), client.call(8000), client.call(8000):
        with pytest.raises(Refused, match="no pair of --rtp-ports") as refusal, client.call(8000):
            pass
        assert refusal.value.may_retry
    with client.call(8000) as call:
        assert call.finish().events[0] == {"type": "ended", "ending": "closed"}


@pytest.mark.parametrize("ports", ["20000", "9-3", "20001-20002", "0-9", "a-b", "65534-65536"])
def test_ports_that_hold_no_pair_are_refused(ports):
    with pytest.raises(ValueError, match=r"--rtp-ports \(VOXMEND_RTP_PORTS\) should be FIRST-LAST"):
        ServerConfig.load({"rtp_ports": ports})


@in_event_loop
async def test_the_node_example_speaks_stops_at_a_key_and_echoes_it(pbx_server, caller):
    command = "node", "--experimental-websocket", EXAMPLE, pbx_server.url
    agent = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    address = address_in((await agent.stdout.readline()).decode())
    packets = [*packetize(NARROW, encoding="mulaw", ssrc=7), rtp(50, 8000, b"\5\x8a\3\0", 101)]
    listening = asyncio.create_task(caller.listen(1))
    await caller.send(packets, address)
    sent = [packet for _, packet in await listening]
    caller.rtp.close()
    said, ended = (await agent.communicate())[0].decode().splitlines()
    assert (said.endswith("interrupted: true"), ended.startswith("ended: unreachable"), agent.returncode) == (
        True,
        True,
        0,
    )
    assert 10 < sum(packet.payload_type == 0 for packet in sent) < 150
    assert [packet.payload[0] for packet in sent if packet.payload_type == 101] == [5] * 7
