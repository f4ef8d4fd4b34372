"""baresip to baresip, through Kamailio with the configuration in deploy/ and through the relay."""

import json
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from scipy.signal import welch

from benchmarks.calls import network
from benchmarks.calls.phones import Phone, free_port
from tests.signals import tone

pytestmark = pytest.mark.skipif(not network.IS_INSTALLED, reason="needs kamailio and baresip")


@pytest.fixture
def place_call(server, tmp_path):
    """The caller sends 500 Hz, and the callee 900 Hz."""

    def place(loss=0, **options):
        relay = network.start_relay(stack, "--ng", str(control := free_port()), "--delay-ms", "100")
        files = psutil.Process(relay.pid).num_fds()
        callee = Phone(stack, tmp_path / "callee", tone(900, seconds=60), **options)
        link = network.LossyLink(stack, network.start_kamailio(stack, tmp_path, [control], callee.port), loss, 0)
        options["account"] = options.get("account", "") + f';outbound="sip:127.0.0.1:{link.port}"'
        caller = Phone(stack, tmp_path / "caller", tone(500, seconds=60), **options)
        caller.command("dial", callee.uri)
        for phone in (caller, callee):
            phone.wait_for("CALL_ESTABLISHED")
        time.sleep(2)
        return caller, callee, relay, files

    with ExitStack() as stack:
        yield place


def hang_up(caller, callee, relay):
    caller.command("hangup")
    callee.wait_for("CALL_CLOSED")
    summary = json.loads(relay.stdout.readline())
    time.sleep(0.3)
    for phone, hertz in ((callee, 500), (caller, 900)):
        frequencies, power = welch(heard := phone.heard(), 8000, nperseg=800)
        assert len(heard) > 8000
        assert power[np.abs(frequencies - hertz) <= 20].sum() > 0.9 * power.sum()
    return summary


def test_a_lossy_call_with_key_presses_a_hold_and_a_hang_up(place_call):
    caller, callee, relay, files = place_call(loss=0.1)
    for one, other, key in ((caller, callee, "5"), (callee, caller, "7")):
        one.command("sndcode", key)
        assert other.wait_for("CALL_DTMF_START") == key
    for command in ("hold", "resume"):
        caller.command(command)
        assert callee.wait_for("CALL_REMOTE_SDP") == "offer"
        time.sleep(1)
    callee.command("sndcode", "9")
    assert caller.wait_for("CALL_DTMF_START") == "9"
    assert psutil.Process(relay.pid).num_fds() == files + 4
    summary = hang_up(caller, callee, relay)
    assert (summary["ending"], summary["notices"]) == ("hang-up", [])
    assert summary["from_caller"]["concealed_ms"] >= 100
    assert summary["from_callee"]["packets_received"] > 150
    assert psutil.Process(relay.pid).num_fds() == files


@pytest.mark.parametrize(
    ("options", "notice"), [({"account": ";mediaenc=srtp-mand"}, "srtp"), ({"codec": "g726"}, "codec")]
)
def test_a_call_that_cannot_be_repaired_keeps_its_audio(place_call, options, notice):
    summary = hang_up(*place_call(**options)[:3])
    assert (summary["notices"], summary["packets_lost"], summary["concealed_ms"]) == ([notice], 0, 0)
    assert summary["packets_passed"] == summary["packets_received"] > 150
