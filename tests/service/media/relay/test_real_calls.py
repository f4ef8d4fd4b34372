"""baresip to baresip, through Kamailio with the configuration in deploy/ and through the relay."""

import json
import re
import select
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from scipy.signal import welch

from benchmarks.calls import network
from benchmarks.calls.phones import Phone
from benchmarks.calls.ports import free_port
from tests import sip
from tests.relay import metric, port_pair
from tests.server import wait_until
from tests.signals import packetize, tone

pytestmark = pytest.mark.skipif(not network.IS_INSTALLED, reason="needs kamailio and baresip")


@pytest.fixture
def place_call(server, tmp_path):
    """The caller sends 500 Hz, and the callee 900 Hz."""

    def place(*flags, loss=0, **options):
        relay = network.start_relay(stack, "--ng", str(control := free_port()), "--delay-ms", "100", *flags)
        files = psutil.Process(relay.pid).num_fds()
        callee = Phone(stack, tmp_path / "callee", tone(900, seconds=60), **options)
        link = network.LossyLink(stack, network.start_kamailio(stack, tmp_path, [control], callee.port), loss, 0)
        options["account"] = options.get("account", "") + f';outbound="sip:127.0.0.1:{link.port}"'
        caller = Phone(stack, tmp_path / "caller", tone(500, seconds=60), **options)
        caller.command("dial", callee.uri)
        for phone in (caller, callee):
            phone.wait_for("CALL_ESTABLISHED")
        wait_until(lambda: min(caller.heard_s(), callee.heard_s()) >= 2)
        return caller, callee, relay, files

    with ExitStack() as stack:
        yield place


def hang_up(caller, callee, relay):
    caller.command("hangup")
    callee.wait_for("CALL_CLOSED")
    summary = json.loads(relay.stdout.readline())
    for phone, hertz in ((callee, 500), (caller, 900)):
        wait_until(lambda phone=phone: len(phone.heard()) > 8000)
        assert share_of_tone(phone.heard(), hertz) > 0.9
    return summary


def test_a_lossy_call_with_key_presses_a_hold_and_a_hang_up(place_call):
    caller, callee, relay, files = place_call("--metrics", str(metrics := free_port()), loss=0.1)
    for one, other, key in ((caller, callee, "5"), (callee, caller, "7")):
        one.command("sndcode", key)
        assert other.wait_for("CALL_DTMF_START") == key
    caller.command("hold")
    assert callee.wait_for("CALL_REMOTE_SDP") == "offer"
    time.sleep(1)
    caller.command("resume")
    assert callee.wait_for("CALL_REMOTE_SDP") == "offer"
    # baresip records nothing more after a hold, so the relay's count shows that the audio has come back.
    resumed_at = metric(metrics, "packets_received_total")
    wait_until(lambda: metric(metrics, "packets_received_total") > resumed_at + 120)
    callee.command("sndcode", "9")
    assert caller.wait_for("CALL_DTMF_START") == "9"
    wait_until(lambda: psutil.Process(relay.pid).num_fds() == files + 4)
    summary = hang_up(caller, callee, relay)
    assert (summary["ending"], summary["notices"]) == ("hang-up", [])
    assert summary["from_caller"]["concealed_ms"] >= 100
    assert summary["from_callee"]["packets_received"] > 150
    lossy, whole = (next(one for one in summary["streams"] if one["from"] == side) for side in ("caller", "callee"))
    assert lossy["call_id"] == summary["call"]
    assert lossy["mos_estimate"] < 4.2 < whole["mos_estimate"]
    wait_until(lambda: psutil.Process(relay.pid).num_fds() == files)


@pytest.mark.parametrize(
    ("options", "notice"), [({"account": ";mediaenc=srtp-mand"}, "srtp"), ({"codec": "g726"}, "codec")]
)
def test_a_call_that_cannot_be_repaired_keeps_its_audio(place_call, options, notice):
    summary = hang_up(*place_call(**options)[:3])
    assert (summary["notices"], summary["packets_lost"], summary["concealed_ms"]) == ([notice], 0, 0)
    assert summary["packets_passed"] == summary["packets_received"] > 150


def share_of_tone(heard, hertz):
    frequencies, power = welch(heard, 8000, nperseg=800)
    return power[np.abs(frequencies - hertz) <= 20].sum() / power.sum()


class Pbx(sip.Callee):
    """A callee that can do what a phone will not: play early media, and refuse a re-INVITE."""

    def __init__(self, stack, hertz):
        super().__init__(stack, tag=f"pbx{hertz}")
        self._port, (self._media, _) = port_pair(stack)
        self._packets = iter(packetize(tone(hertz, seconds=20), encoding="mulaw", ssrc=hertz))

    def answer(self, status):
        self.invite = self.take("INVITE")
        self._far_end = "127.0.0.1", int(re.search(r"m=audio (\d+)", self.invite)[1])
        self.respond(self.invite, status, sip.answer(self._port))

    def talk(self, seconds):
        started = time.monotonic()
        for index in range(round(seconds / 0.02)):
            time.sleep(max(started + 0.02 * index - time.monotonic(), 0))
            self._media.sendto(next(self._packets), self._far_end)

    def drop_what_came(self):
        while select.select([self._media], [], [], 0)[0]:
            self._media.recv(2000)

    def hears_audio(self):
        return len(self._media.recv(2000)) == 172


def dial(stack, tmp_path, *callees):
    network.start_relay(stack, "--ng", str(control := free_port()))
    port = network.start_kamailio(stack, tmp_path, [control], *(callee.port for callee in callees))
    caller = Phone(stack, tmp_path / "caller", tone(500, seconds=60), account=f';outbound="sip:127.0.0.1:{port}"')
    caller.command("dial", callees[0].uri)
    return caller


def last_heard(caller, pbx):
    caller.command("hangup")
    pbx.respond(pbx.take("BYE"))
    caller.wait_for("CALL_CLOSED")
    wait_until(lambda: len(caller.heard()) > 12_000)
    return caller.heard()[-6000:-2000]


def test_a_forked_call_moves_from_one_forks_early_media_to_the_others_answer(server, tmp_path):
    with ExitStack() as stack:
        ringing, answering = Pbx(stack, 440), Pbx(stack, 900)
        caller = dial(stack, tmp_path, ringing, answering)
        ringing.answer("183 Session Progress")
        ringing.talk(1)
        answering.answer("200 OK")
        ringing.respond(ringing.take("CANCEL"))
        ringing.respond(ringing.invite, "487 Request Terminated")
        caller.wait_for("CALL_ESTABLISHED")
        answering.talk(1.5)
        assert answering.hears_audio()
        assert share_of_tone(last_heard(caller, answering), 900) > 0.9


def test_a_refused_reinvite_leaves_the_call_as_it_was(server, tmp_path):
    with ExitStack() as stack:
        pbx = Pbx(stack, 900)
        caller = dial(stack, tmp_path, pbx)
        pbx.answer("200 OK")
        caller.wait_for("CALL_ESTABLISHED")
        pbx.talk(0.5)
        offer = sip.answer(9).replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0") + "a=rtpmap:broken\r\n"
        assert pbx.reinvite(pbx.invite, offer) >= 400
        time.sleep(0.2)
        pbx.drop_what_came()
        pbx.talk(1.5)
        assert pbx.hears_audio()
        assert share_of_tone(last_heard(caller, pbx), 900) > 0.9
