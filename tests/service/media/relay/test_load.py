import contextvars
import signal
import time
from contextlib import closing

import pytest

from tests.relayed import Run
from tests.signals import packetize, vowel
from tests.timing import paced
from voxmend.service.media.admission import Admission
from voxmend.service.media.relay.log import Log
from voxmend.service.media.relay.relay import Full, Limits, Relay
from voxmend.service.media.scheduler import Timer
from voxmend.service.stream.telephony.transcoder import RelaySettings


@pytest.fixture
def relay():
    with closing(Log()) as log:
        yield Relay(Limits(), log, as_json=True)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def test_calls_that_have_not_begun_to_send_have_their_share_kept(relay):
    relay.admission.packet_cost_s = 110e-6
    for number in range(63):
        relay.new_call(number, "")
    with pytest.raises(Full, match="core is full"):
        relay.new_call("one more", "")
    relay.end_call(0, "hang-up")
    relay.new_call("one more", "")


def test_the_measured_cost_replaces_the_first_estimate():
    meter = Admission(0.6, packet_cost_s=1e-6)
    for _ in range(40):
        meter.note(0, 0.25, 0.1, 1000, 0)
    assert [meter.has_room(2 * starting, 2) for starting in (18, 20)] == [True, False]


def test_a_saturated_relay_only_forwards_and_takes_no_calls_and_a_fault_stops_nothing(relay):
    seen = []

    def hog(now):
        time.sleep(0.05)
        seen.append(relay.admission.is_saturated)
        if relay.admission.is_saturated:
            raise KeyboardInterrupt
        timer.set(now + 0.001)
        raise RuntimeError("a fault")

    timer = Timer(relay.scheduler, hog)
    timer.set(0)
    contextvars.copy_context().run(relay.run, "", RelaySettings())
    assert (seen[0], seen[-1], relay.events["faults"]) == (False, True, len(seen) - 1)
    with pytest.raises(Full):
        relay.new_call(1, "")


@pytest.mark.parametrize("delay_ms", [None, 60])
def test_forwarding_loses_and_repeats_no_packet(delay_ms):
    packets = packetize(vowel(), encoding="mulaw")
    direction, sent = Run(paced(packets[:1]), delay_ms=delay_ms).direction, []
    for index, packet in enumerate(packets[1:], 1):
        now = 1 + 0.02 * index
        sent += direction.forward(packet, now) if 30 < index < 60 else direction.push(packet, "rtp", now, direction)
        sent += direction.release(now)
    assert sent + direction.release(9) == packets[1:]
    assert (direction.stats.packets_lost, direction.packets_passed) == (0, 29)
