import asyncio
import base64

import numpy as np
import pytest
from pylibsrtp import Policy, Session

from tests.service.media.phone.test_open_rtp import NARROW, PATIENT, heard_by, in_event_loop
from tests.signals import stream, tone
from voxmend import StreamError, open_rtp
from voxmend.service.media.srtp import Srtp
from voxmend.service.wire import rtp

SUITES = {
    "AES_CM_128_HMAC_SHA1_80": (Policy.SRTP_PROFILE_AES128_CM_SHA1_80, 30),
    "AES_CM_128_HMAC_SHA1_32": (Policy.SRTP_PROFILE_AES128_CM_SHA1_32, 30),
    "AEAD_AES_128_GCM": (Policy.SRTP_PROFILE_AEAD_AES_128_GCM, 28),
    "AEAD_AES_256_GCM": (Policy.SRTP_PROFILE_AEAD_AES_256_GCM, 44),
}
USUAL = "AES_CM_128_HMAC_SHA1_80"


def line(suite=USUAL, first=0, tag=1):
    return f"a=crypto:{tag} {suite} inline:{base64.b64encode(bytes(range(first, first + SUITES[suite][1]))).decode()}"


def session(crypto, ssrc_type=Policy.SSRC_ANY_OUTBOUND):
    _, suite, key = crypto.split()
    key = base64.b64decode(key.removeprefix("inline:"))
    return Session(Policy(key=key, ssrc_type=ssrc_type, srtp_profile=SUITES[suite][0]))


@pytest.mark.parametrize("suite", SUITES)
@in_event_loop
async def test_a_call_is_protected_both_ways_and_a_plain_bye_does_not_end_it(caller, suite):
    sender = session(line(suite))
    async with open_rtp(0, sample_rate=8000, srtp=line(suite), idle_s=1, **PATIENT) as call:
        call.say(tone(440, 8000, 0.5))
        await caller.send(map(sender.protect, stream(NARROW)), call.address, 0.005)
        caller.say_bye(call.address)
        np.testing.assert_array_equal((await heard_by(call))[:8000], NARROW)
    replies = map(session(call.crypto, Policy.SSRC_ANY_INBOUND).unprotect, caller.waiting())
    heard = np.frombuffer(b"".join(rtp.parse(data).payload for data in replies), ">i2") / 32_768
    np.testing.assert_allclose(heard[:4000], tone(440, 8000, 0.5), atol=1e-4)
    assert (call.ending, call.crypto == line(suite)) == ("idle", False)


@pytest.mark.parametrize("protect", [session(line(first=1)).protect, bytes], ids=["another key", "plain"])
@in_event_loop
async def test_a_wrong_key_is_an_error_and_never_a_frame(caller, protect):
    async with open_rtp(0, srtp=line()) as call:
        await caller.send(map(protect, stream(NARROW)[:25]), call.address, 0.002)
        with pytest.raises(StreamError, match="the key is wrong"):
            await anext(call)
    assert caller.waiting() == []


@in_event_loop
async def test_a_re_invite_may_change_the_callers_key_and_a_strangers_noise_ends_nothing(caller, new_caller):
    packets, stranger = stream(NARROW), new_caller()
    async with open_rtp(0, caller.address, sample_rate=8000, srtp=line(), idle_s=1, **PATIENT) as call:
        ours = call.crypto
        await caller.send(map(session(line()).protect, packets[:25]), call.address, 0.005)
        await stranger.send(packets * 4, call.address, 0.001)
        await asyncio.sleep(0.1)
        call.set_remote(caller.address, srtp=line(first=9))
        await caller.send(map(session(line(first=9)).protect, packets[25:]), call.address, 0.005)
        np.testing.assert_array_equal((await heard_by(call))[:8000], NARROW)
    assert (call.crypto, call.ending) == (ours, "idle")


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_first_usable_line_of_the_audio_is_answered(ending):
    lines = [
        "v=0",
        "m=video 5002 RTP/SAVP 96",
        line(tag=9),
        "m=audio 5000 RTP/SAVP 0",
        "a=crypto:1 F8_128_HMAC_SHA1_80 inline:" + "A" * 40,
        line(tag=2) + "|2^20|1:4",
        line(tag=3) + " UNENCRYPTED_SRTP",
        line("AEAD_AES_128_GCM", tag=4).rstrip("=") + "|2^31",
        line(tag=5),
    ]
    assert Srtp(ending.join(lines) + ending).crypto.startswith("a=crypto:4 AEAD_AES_128_GCM inline:")


def test_a_sip_stack_may_give_both_keys():
    assert Srtp((line(), line(first=5))).crypto == line(first=5)


@pytest.mark.parametrize("keys", ["", line()[:-4], line().encode(), (line(), line("AEAD_AES_128_GCM"))])
def test_keys_that_cannot_be_used_are_refused_and_not_shown(keys):
    with pytest.raises(ValueError, match="srtp") as refusal:
        Srtp(keys)
    assert line()[-30:-10] not in str(refusal.value)
