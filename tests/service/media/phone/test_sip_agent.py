"""baresip calls the example that answers SIP itself."""

import shutil
import time
from contextlib import ExitStack

import pytest

from benchmarks.calls.phones import Phone, free_port
from tests.server import wait_until
from tests.service.media.phone.agents import Agent, likeness_in
from tests.signals import speech, tone

pytestmark = pytest.mark.skipif(not shutil.which("baresip"), reason="needs baresip")


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def agent(port):
    with ExitStack() as stack:
        yield Agent(stack, "sip_agent.py", f"127.0.0.1:{port}")


@pytest.fixture
def dial(agent, port, tmp_path):
    def dial(**options):
        phone = Phone(stack, tmp_path / "phone", tone(500, seconds=150), **options)
        phone.command("dial", f"sip:agent@127.0.0.1:{port}")
        return phone

    with ExitStack() as stack:
        yield dial


@pytest.mark.parametrize(("account", "suffix"), [("", ""), (";mediaenc=srtp-mand", " with SRTP")], ids=["RTP", "SRTP"])
def test_a_call_is_heard_both_ways_and_outlasts_a_hold(agent, dial, account, suffix):
    phone = dial(account=account)
    assert agent.line() == f"talking{suffix}"
    wait_until(lambda: phone.heard_s() > 2.2)
    phone.command("hold")
    assert agent.line() == f"on hold{suffix}"
    time.sleep(2.5)  # A BYE or a closed port would have ended the call by now.
    phone.command("resume")
    assert agent.line() == f"talking{suffix}"
    # baresip records nothing after a hold, so the key that comes back shows that our packets reach it again.
    time.sleep(0.7)
    phone.command("sndcode", "7")
    assert agent.line().startswith("key 7, at level 0.3")
    assert phone.wait_for("CALL_DTMF_START") == "7"
    phone.command("hangup")
    assert agent.line() == "ended"
    assert likeness_in(phone.heard(), speech()[2000:14_000], 2000) > 0.95


def test_the_agent_starts_with_no_traceback(capfd):
    with ExitStack() as stack:
        Agent(stack, "sip_agent.py", f"127.0.0.1:{free_port()}")
    assert "Traceback" not in capfd.readouterr().err


def test_the_agent_hangs_up(agent, dial):
    phone = dial()
    assert agent.line() == "talking"
    wait_until(lambda: phone.heard_s() > 0.3)
    phone.command("sndcode", "#")
    assert (agent.line()[:5], agent.line()) == ("key #", "ended")
    assert "reset by peer" in phone.wait_for("CALL_CLOSED")


def test_a_caller_with_no_codec_of_ours_is_refused(agent, dial):
    assert dial(codec="gsm").wait_for("CALL_CLOSED").startswith("488")
    assert ("No matching codec" in agent.line(), agent.line()) == (True, "ended")
