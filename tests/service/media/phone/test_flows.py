"""What PBXs and networks do to a call, played to a link and its endpoint on a simulated clock."""

import random

import numpy as np
import pytest

from tests.signals import rtp, tone
from voxmend import Concealer
from voxmend.service.media.phone.link import Link, Listener
from voxmend.service.media.phone.peer import Peer
from voxmend.service.stream.telephony.endpoint import Endpoint
from voxmend.service.wire import pcm, rtcp

PBX, ELSEWHERE, STRANGER = "10.0.0.1", "10.0.0.2", "203.0.113.9"
SOUND = pcm.encode(tone(400, 8000, 0.02), "mulaw")
STUN = b"\0\x11\0\0\x21\x12\xa4\x42" + bytes(12)


class Port:
    def __init__(self, number, sent):
        self.getsockname = lambda: ("10.0.0.9", number)
        self.sendto = lambda data, target: sent.append((target, data))
        self.family, self.setsockopt = None, lambda *_: None


class Flow:
    def __init__(self, remote=None, **settings):
        self.now, self.sent, self.closed, self.ports = 100.0, [], set(), []
        self.endpoint = endpoint = Endpoint(Concealer(8000, method="classic", **settings), 1800, 101, self.now, 0)
        self.link = Link([Port(4000, self.sent), Port(4001, self.sent)], Peer(remote, follows=True), None)
        self.link.open(self, Listener(endpoint.receive, endpoint.hold, endpoint.note_unreachable, None))
        self.source, self.ssrc, self.sequence = remote or (PBX, 5000), 1, 0

    def watch(self, port, on_datagram, on_unreachable):
        self.ports.append(on_datagram)
        self.on_unreachable = on_unreachable

    def wait(self, duration_s):
        endpoint, until = self.endpoint, self.now + duration_s
        endpoint.has_peer = self.link.peer.target is not None
        while not endpoint.ending and (due := min(endpoint.next_due, endpoint.speaks_at)) <= until:
            self.now = max(self.now, due)
            if endpoint.speaks_at <= self.now:
                self.link.send_rtp(packets := endpoint.speak(self.now))
                if packets and self.link.peer.target in self.closed:
                    self.on_unreachable(self.link.peer.target, self.now)
            endpoint.advance(self.now)
            self.link.send_rtcp(endpoint.rtcp_to_send)
        self.now = until
        endpoint.heard.clear()

    def arrive(self, data, source, port=0):
        self.ports[port](data, source, self.now)
        self.link.send_rtcp(self.endpoint.rtcp_to_send)

    def talk(self, count, lost=()):
        """Returns how many of the packets were heard."""
        before = self.endpoint.receiver.stats.packets_received
        for index in range(count):
            self.sequence += 1
            if index not in lost:
                self.arrive(rtp(self.sequence, round(8000 * self.now), SOUND, 0, ssrc=self.ssrc), self.source)
            self.wait(0.02)
        return self.endpoint.receiver.stats.packets_received - before

    def stray(self, source, count=5):
        for index in range(count):
            self.arrive(rtp(index, 160 * index, bytes([index]) * 160, 8, ssrc=999), source)
            self.wait(0.002)

    def bye(self, ssrc=None):
        data = rtcp.serialize_report(self.ssrc, "x", None, None, 0) + rtcp.serialize_bye(ssrc or self.ssrc)
        self.arrive(data, (self.source[0], self.source[1] + 1), 1)

    def move(self, host=PBX):
        self.closed.add(self.source)
        self.source, self.ssrc = (host, self.source[1] + 2), self.ssrc + 1

    def is_answered(self):
        self.sent.clear()
        self.endpoint.speaker.say(tone(440, 8000, 0.1), 8000, self.now)
        self.endpoint.speaker.queue.end_reply()
        self.talk(10)
        return [target for target, data in self.sent if len(data) == 172 and len(set(data)) > 15] == 5 * [self.source]


def hold(flow):
    flow.wait(40)


def hold_with_stun(flow):
    flow.bye()
    for _ in range(3):
        flow.wait(0.5)
        flow.arrive(STUN, flow.source)
        flow.wait(15)


def bye_and_more_of_the_same(flow):
    flow.bye()
    flow.wait(1)


def bye_for_a_replaced_ssrc(flow):
    flow.ssrc += 1
    flow.talk(10)
    flow.bye(flow.ssrc - 1)
    flow.wait(5)


def re_invite_to_another_host(flow):
    flow.move(ELSEWHERE if flow.source[0] == PBX else PBX)
    flow.wait(1)
    flow.link.peer.signal(flow.source, flow.now)
    flow.endpoint.note_signalling(flow.now)
    flow.wait(3)


def stranger_in_a_pause(flow):
    flow.wait(1)
    flow.stray((STRANGER, 5000), 50)


def stranger_beside_the_caller(flow):
    for _ in range(20):
        flow.stray((flow.source[0], 7000), 1)
        flow.talk(1)


def nat_gives_another_port(flow):
    flow.wait(5)
    flow.source = flow.source[0], flow.source[1] + 100


def bye_and_a_new_source_on_this_host(flow):
    flow.bye()
    flow.move(flow.source[0])
    flow.wait(0.5)


EVENTS = [
    hold,
    hold_with_stun,
    bye_and_more_of_the_same,
    bye_and_a_new_source_on_this_host,
    bye_for_a_replaced_ssrc,
    re_invite_to_another_host,
    stranger_in_a_pause,
    stranger_beside_the_caller,
    nat_gives_another_port,
]


@pytest.mark.parametrize("seed", range(40))
def test_a_call_outlasts_any_mix_of_flows_and_ends_soon_after_its_hang_up(seed):
    rng = random.Random(seed)
    flow = Flow(rng.choice([None, (PBX, 5000)]))
    if rng.random() < 0.5:
        flow.stray((rng.choice([PBX, STRANGER]), 6000))
        flow.wait(rng.uniform(0.1, 5))
    assert flow.talk(20) >= 19
    for event in rng.choices(EVENTS, k=5):
        event(flow)
        assert flow.talk(rng.randrange(20, 150)) >= 19, event.__name__
        assert all(target[0] != STRANGER and target[1] < 6000 for target, _ in flow.sent), event.__name__
        assert flow.is_answered(), event.__name__
    has_bye, is_closed = rng.choice([(True, True), (True, False), (False, True)])
    flow.closed |= {flow.source} if is_closed else set()
    if has_bye:
        flow.bye()
        flow.talk(1)
    flow.wait(3)
    assert flow.endpoint.ending == ("bye" if has_bye else "unreachable")


def test_rtp_leaves_from_the_start_and_a_port_that_has_yet_to_open_ends_nothing():
    flow = Flow((PBX, 5000))
    flow.closed.add(flow.source)
    flow.wait(10)
    assert (sum(target == flow.source for target, _ in flow.sent), flow.endpoint.ending) == (
        pytest.approx(495, abs=1),
        None,
    )


def test_a_caller_that_only_sends_may_pause():
    flow = Flow()
    flow.closed.add(flow.source)
    flow.talk(50)
    flow.wait(10)
    assert flow.endpoint.ending is None


def test_an_answer_from_another_port_follows_early_media():
    flow = Flow((PBX, 5000))
    flow.talk(200)
    flow.move()
    assert flow.talk(20) >= 16
    assert flow.is_answered()


def test_a_stray_that_comes_first_gets_nothing_and_the_caller_gets_the_whole_greeting():
    flow = Flow()
    flow.endpoint.speaker.say(tone(440), 8000, flow.now)
    flow.endpoint.speaker.queue.end_reply()
    flow.stray((PBX, 6000))
    flow.wait(10)
    assert flow.sent == []
    flow.talk(150)
    heard = pcm.decode(b"".join(data[12:] for target, data in flow.sent if target == flow.source), "mulaw")
    np.testing.assert_allclose(heard[: len(tone(440))], tone(440), atol=0.03)


def test_requests_go_to_both_ports_until_the_callers_rtcp_shows_which():
    def asked():
        flow.sent.clear()
        flow.talk(20, lost={5})
        return {target[1] for target, data in flow.sent if data[1] == 201 and any(rtcp.parse_nacks(data))}

    flow = Flow(nack=True)
    flow.talk(20)
    assert asked() == {5000, 5001}
    flow.arrive(rtcp.serialize_report(1, "x", None, None, 0), flow.source)
    assert asked() == {5000}
