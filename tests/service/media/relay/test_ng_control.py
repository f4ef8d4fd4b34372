import json
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from benchmarks.calls.network import RELAY, start_relay
from benchmarks.calls.phones import running
from tests.relay import Proxy, metric, port_pair, sdp
from tests.server import free_port, wait_until
from tests.signals import packetize, vowel, without

PACKETS = packetize(vowel(seconds=0.4), encoding="mulaw")


@pytest.fixture
def stack(server):
    with ExitStack() as stack:
        yield stack


def controlled(stack, *flags):
    port = free_port()
    return Proxy(stack, port), start_relay(stack, "--ng", str(port), *flags)


@pytest.fixture(scope="module")
def proxy(server):
    with ExitStack() as stack:
        yield controlled(stack, "--delay-ms", "500")[0]


def test_a_call_is_repaired_both_ways_follows_a_reinvite_and_ignores_a_stranger(proxy, stack):
    (first, (caller, _)), (second, (callee, _)), (third, (moved, _)) = (port_pair(stack) for _ in range(3))
    for_callee = proxy.negotiate("offer", sdp(first))
    for_caller = proxy.negotiate("answer", sdp(second), to_tag="b")
    port_pair(stack, "127.0.0.2")[1][0].sendto(PACKETS[19], for_caller)
    for sender, address, receiver in ((caller, for_caller, callee), (callee, for_callee, caller)):
        for packet in without(PACKETS[:15], {12}):
            sender.sendto(packet, address)
        assert [receiver.recv(2000)[:12] for _ in range(15)] == [packet[:12] for packet in PACKETS[:15]]

    assert proxy.negotiate("offer", sdp(third), from_tag="b", to_tag="a") == for_caller
    assert proxy.negotiate("answer", sdp(first), from_tag="b", to_tag="a") == for_callee
    caller.sendto(PACKETS[15], for_caller)
    assert moved.recv(2000) == PACKETS[15]
    assert proxy.ask("query")[b"tags"][b"a"][b"voxmend"][b"packets_lost"] == 1
    assert b"warning" in proxy.ask("delete", from_tag="stranger")
    assert proxy.ask("delete")[b"totals"][b"RTP"][b"packets"] == 29
    assert proxy.ask("query")[b"error-reason"] == b"Unknown call-id"


def test_keys_come_in_any_order_and_a_repeated_cookie_gets_the_same_answer(proxy):
    text = sdp(9).encode()
    offer = b"x_1 d3:sdp%d:%b8:from-tag1:a7:command5:offer7:call-id5:twicee" % (len(text), text)
    answer = proxy.exchange(offer)
    proxy.ask("delete", "twice")
    assert (answer.endswith(b"e"), b"m=audio 3" in answer, proxy.exchange(offer)) == (True, True, answer)
    assert proxy.ask("query", "twice")[b"result"] == b"error"
    assert proxy.exchange(b"c d7:command4:pinge") == b"c d6:result4:ponge"


def test_two_sockets_that_use_one_cookie_each_get_their_own_answer(proxy, stack):
    assert proxy.exchange(b"same d7:command4:pinge") == b"same d6:result4:ponge"
    assert b"Unknown call-id" in Proxy(stack, proxy.port).exchange(b"same d7:command5:query7:call-id4:nonee")


def test_opensips_deletes_a_fork_and_then_the_call_with_no_from_tag(proxy):
    for via, tag in (("via1", "b"), ("via2", "c")):
        proxy.negotiate("offer", sdp(9), "forked", via_branch=via)
        proxy.negotiate("answer", sdp(11), "forked", via_branch=via, to_tag=tag)
    proxy.ask("delete", "forked", from_tag="", via_branch="via2")
    assert set(proxy.ask("query", "forked")[b"tags"]) == {b"a", b"b"}
    proxy.ask("delete", "forked", from_tag="", to_tag="a")  # The callee's BYE.
    assert proxy.ask("query", "forked")[b"result"] == b"error"


def test_by_default_a_call_is_forwarded_counted_and_filled_with_no_delay(stack):
    proxy, _ = controlled(stack)
    (first, (caller, _)), (second, (callee, _)) = port_pair(stack), port_pair(stack)
    proxy.negotiate("offer", sdp(first))
    address = proxy.negotiate("answer", sdp(second), to_tag="b")
    stranger = port_pair(stack, "127.0.0.2")[1][0]
    for index, packet in without(list(enumerate(PACKETS)), {15}):
        stranger.sendto(packet[:12] + bytes(160), address)
        caller.sendto(packet, address)
        if index == 16:
            assert callee.recv(2000)[:12] == PACKETS[15][:12]
        assert callee.recv(2000) == packet
    report = proxy.ask("query")[b"tags"][b"a"]
    assert report[b"stats"] == {b"packets": 19, b"bytes": 19 * 172, b"errors": 0}
    assert [report[b"voxmend"][name] for name in (b"packets_received", b"concealed_ms")] == [19, 20]


@pytest.mark.parametrize(("flags", "least", "most"), [((), 80, 80), (("--max-load", "0.01"), 1, 50)])
def test_an_idle_relay_admits_a_burst_of_offers_up_to_its_load(stack, flags, least, most):
    proxy, _ = controlled(stack, *flags)
    assert least <= sum(proxy.ask("offer", str(call), sdp=sdp(9))[b"result"] == b"ok" for call in range(80)) <= most


@pytest.mark.parametrize(
    ("command", "fields", "words"),
    [
        ("offer", {"ICE": "force"}, "'ice' with 'force'"),
        ("offer", {"flags": ["record-call"]}, "record-call"),
        ("offer", {"codec": {"transcode": ["PCMA"]}}, "transcode"),
        ("offer", {"transport_protocol": "RTP/SAVP"}, "transport-protocol"),
        ("offer", {"address_family": "IP6"}, "address-family"),
        ("offer", {"rtpp_flags": "ICE=remove codec=[transcode=[opus]]"}, "transcode"),
        ("offer", {"rtpp_flags": "RTP/SAVPF"}, "transport-protocol"),
        ("offer", {"flags": ["codec-mask-PCMU"]}, "codec-mask"),
        ("offer", {"SDES": ["off"], "sdp": sdp(9, "a=crypto:1 x inline:y", profile="RTP/SAVP")}, "sdes"),
        ("offer", {"sdp": "hello"}, "v=0"),
        ("offer", {"sdp": sdp(9, "a=" + "x" * 20_000)}, "16384 bytes"),
        ("answer", {}, "Unknown call-id"),
        ("start recording", {}, "not one of"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_honoured_gets_an_error_and_starts_no_call(proxy, command, fields, words):
    assert words in proxy.ask(command, "refused", **{"sdp": sdp(9), **fields})[b"error-reason"].decode()
    assert proxy.ask("query", "refused")[b"result"] == b"error"


def test_calls_and_ports_have_limits_and_an_ended_call_makes_room(stack):
    low = free_port()
    proxy, process = controlled(stack, "--ports", f"{low}-{low + 7}", "--max-calls", "3", "--advertise", "127.0.0.9")
    files = psutil.Process(process.pid).num_fds()
    assert b"c=IN IP4 127.0.0.9\r\nt=0 0\r\nm=audio %d " % (low + 2) in proxy.ask("offer", "1", sdp=sdp(9))[b"sdp"]
    assert [proxy.ask("offer", call, sdp=sdp(9))[b"result"] for call in "23"] == [b"ok", b"error"]
    assert proxy.ask("offer", "3", sdp=sdp(9), supports=["load limit"])[b"result"] == b"load limit"
    proxy.ask("delete", "1")
    assert proxy.ask("offer", "3", sdp=sdp(9))[b"result"] == b"ok"
    assert [proxy.ask("offer", call, sdp=sdp(0))[b"result"] for call in "45"] == [b"ok", b"error"]
    for call in "234":
        proxy.ask("delete", call)
    assert psutil.Process(process.pid).num_fds() == files


def test_a_dead_call_times_out_a_held_one_stays_and_sigterm_drains(stack):
    metrics = free_port()
    proxy, process = controlled(stack, "--idle-s", "0.5", "--drain-s", "60", "--metrics", str(metrics))
    for call, lines in (("held\n=1", ["a=sendonly"]), ("dead", [])):
        proxy.negotiate("offer", sdp(9, *lines), call)
        proxy.negotiate("answer", sdp(11), call, to_tag="b")
    summary = json.loads(process.stdout.readline())
    assert (summary["call"], summary["ending"], metric(metrics, "calls")) == ("dead", "timeout", 1)
    process.terminate()
    wait_until(lambda: proxy.ask("offer", "new", sdp=sdp(9))[b"result"] == b"error" or not proxy.ask("delete", "new"))
    assert proxy.ask("delete", "held\n=1")[b"result"] == b"ok"
    assert process.wait(20) == 0
    assert json.loads(process.stdout.readlines()[-1])["call"] == "held\n=1"


def test_flags_are_done_in_whatever_form_they_come(proxy):
    offered = sdp(4000, "a=rtcp-mux", "a=ice-ufrag:x", host="127.0.0.5")
    forms = (
        {"replace": ["origin"], "ICE": "remove", "rtcp_mux": ["demux"]},
        {"flags": ["replace-origin", "ICE=remove", "rtcp-mux-demux", "codec-strip-G729", "never-heard-of"]},
        {"rtpp_flags": " replace=[origin]  ICE=remove rtcp-mux-demux RTP/AVP direction=a direction=b"},
    )
    for fields in forms:
        rewritten = proxy.ask("offer", "forms", sdp=offered, **fields)[b"sdp"].decode()
        assert rewritten == sdp(proxy.negotiate("offer", offered, "forms")[1])


def test_only_the_control_port_and_true_cycles_are_refused(stack):
    proxy, process = controlled(stack)
    sides = {
        call: [proxy.negotiate("offer", sdp(9), call)[1], proxy.negotiate("answer", sdp(11), call, to_tag="b")[1]]
        for call in "12"
    }

    def point(call, command, port, **fields):
        return proxy.ask(command, call, sdp=sdp(port), to_tag="b", **fields)

    assert point("1", "answer", sides["2"][1])[b"result"] == b"ok"
    for refused in (("2", "answer", sides["1"][1]), ("1", "offer", sides["1"][0]), ("3", "offer", proxy.port)):
        assert b"own ports" in point(*refused)[b"error-reason"]
    assert point("1", "offer", sides["1"][0], flags=["loop-protect"])[b"sdp"].decode() == sdp(sides["1"][0])
    process.terminate()
    assert process.communicate()[1].count("would loop") == 1


def test_packets_get_the_default_type_of_service_or_their_calls_own(stack):
    proxy, _ = controlled(stack, "--tos", "184")
    (first, (caller, _)), (second, (callee, _)) = port_pair(stack), port_pair(stack)
    callee.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
    for call, fields, tos in (("1", {}, 184), ("2", {"TOS": 96}, 96), ("3", {"rtpp_flags": "TOS=32"}, 32)):
        proxy.negotiate("offer", sdp(first), call, **fields)
        caller.sendto(PACKETS[0], proxy.negotiate("answer", sdp(second), call, to_tag="b"))
        assert callee.recvmsg(2000, 64)[1][0][2] == bytes([tos])


def test_a_delayed_delete_ends_the_call_in_its_time(stack):
    proxy, process = controlled(stack)
    proxy.negotiate("offer", sdp(9))
    proxy.ask("delete", delete_delay=1)
    summary = json.loads(process.stdout.readline())
    assert (summary["ending"], summary["seconds"] >= 1) == ("hang-up", True)


@pytest.mark.parametrize("log", ["full disk", "closed pipe", "unread pipe"])
def test_a_log_that_cannot_be_written_costs_no_call(stack, log):
    proxy = Proxy(stack, free_port())
    command = [*RELAY, "--ng", str(proxy.port), "--drain-s", "0", "--json"]
    with Path("/dev/full").open("w") as full_disk:
        output = full_disk if log == "full disk" else subprocess.PIPE
        process = stack.enter_context(running(command, stdout=output, stderr=output))
    for pipe in (process.stdout, process.stderr) if log == "closed pipe" else ():
        pipe.close()
    wait_until(lambda: psutil.Process(process.pid).net_connections("udp"))
    (first, (caller, _)), (second, (callee, _)) = port_pair(stack), port_pair(stack)
    for call in map(str, range(100)):
        proxy.negotiate("offer", sdp(first), call)
        caller.sendto(b"not RTP", proxy.negotiate("answer", sdp(second), call, to_tag="b"))
        assert callee.recv(2000) == b"not RTP"
        proxy.ask("delete", call)
    process.terminate()
    assert process.wait(20) == 0
