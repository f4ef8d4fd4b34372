import asyncio
import io
import random
import time
from contextlib import AsyncExitStack
from functools import wraps
from itertools import pairwise

import numpy as np
import psutil
import pytest
import soundfile
import uvloop
from aiortc.rtp import RtcpByePacket, RtcpPacket, RtcpRtpfbPacket, RtcpSdesPacket, RtcpSrPacket
from scipy.signal import resample_poly

from tests import senders
from tests.signals import encode, likeness, packetize, receive, rtp, speech, stream, tone, without
from voxmend import Concealer, KeyPress, StreamError, open_rtp
from voxmend.service.media.phone import frames

SECOND = speech(16_000, 2)[8000:24_000]
NARROW = speech(8000, 2)[4000:12_000]
# On a busy machine the test's own caller sends late, and that must not be taken for loss.
PATIENT = {"clock": "eager", "delay_ms": 600}


def in_event_loop(test):
    @wraps(test)
    def run(*arguments, **options):
        asyncio.run(asyncio.wait_for(test(*arguments, **options), 120))

    return run


async def heard_by(call):
    return np.concatenate([frame async for frame in call])


def without_pauses(packets):
    """If the machine stalls, the reply goes on in a new talk spurt. This closes the pause before each."""
    step = min((two.timestamp - one.timestamp) % 2**32 for one, two in pairwise(packets))
    joined = packets[:1]
    for one, two in pairwise(packets):
        ticks = step if two.marker else two.timestamp - one.timestamp
        joined.append(two._replace(timestamp=(joined[-1].timestamp + ticks) % 2**32))
    return joined


CODECS = {
    "mulaw": (lambda: packetize(NARROW, encoding="mulaw", ssrc=7), {}),
    "alaw": (lambda: packetize(NARROW, encoding="alaw", ssrc=7), {}),
    "slin": (lambda: stream(NARROW, payload_type=10), {"payload_type": 10, "pcm_rate": 8000}),
    "slin16": (lambda: stream(SECOND, 320, payload_type=118), {"payload_type": 118}),
    "g722": (lambda: senders.g722(SECOND), {}),
    "opus": (lambda: senders.opus(SECOND, payload_type=107), {"encoding": "opus", "payload_type": 107}),
}


@pytest.mark.parametrize("name", CODECS)
@in_event_loop
async def test_a_caller_is_heard_and_answered_in_its_own_codec_with_no_settings(caller, name):
    send, to_decode = CODECS[name]
    packets = send()
    async with open_rtp(("127.0.0.1", 0), frame_ms=32, **PATIENT) as call:
        for piece in np.array_split(resample_poly(SECOND, 441, 160).clip(-1, 1), 57):
            call.say(piece, 44_100)
        listening = asyncio.create_task(caller.listen())
        await caller.send(packets, call.address)
        await call.spoken()
        caller.say_bye(call.address)
        heard = [frame async for frame in call]
    assert (call.ending, {(len(frame), frame.dtype.name) for frame in heard}) == ("bye", {(512, "float32")})
    expected = receive(Concealer(16_000, **to_decode), packets)
    np.testing.assert_array_equal(np.concatenate(heard)[:15_900], expected[:15_900])
    replies = [packet for _, packet in await listening]
    assert {packet.payload_type for packet in replies} == {9 if name == "slin16" else packets[0][1] & 127}
    answer = receive(Concealer(16_000, **to_decode), without_pauses(replies))[:16_000]
    assert likeness(NARROW, resample_poly(answer, 1, 2)) > 0.85


@in_event_loop
async def test_an_interruption_stops_the_reply_and_tells_how_much_was_spoken(caller):
    async with open_rtp(0, caller.address) as call:
        listening = asyncio.create_task(caller.listen())
        call.say(tone(440, 16_000, 5))
        await asyncio.sleep(0.5)
        spoken_s = call.interrupt()
        await call.spoken()
        assert spoken_s == pytest.approx(0.02 * (len(await listening) - 1), abs=0.005)  # The last is the fade.
        assert call.interrupt() == 0


@pytest.mark.parametrize("header", [False, True])
@in_event_loop
async def test_a_reply_may_be_bytes_that_are_cut_anywhere(caller, header):
    levels = np.round(NARROW[:4000] * 32_767).astype("<i2")
    file = io.BytesIO()
    soundfile.write(file, levels, 8000, format="WAV" if header else "RAW", subtype="PCM_16")
    data = file.getvalue()
    async with open_rtp(0, caller.address, encoding="linear16", payload_type=96, pcm_rate=8000) as call:
        listening = asyncio.create_task(caller.listen())
        call.say(b"\x7f", 8000)  # Half a sample must not shift the next reply.
        call.interrupt()
        for start in range(0, len(data), 1777):
            call.say(data[start : start + 1777], 8000)
        await call.spoken()
        assert b"".join(packet.payload for _, packet in await listening) == levels.astype(">i2").tobytes()


@in_event_loop
async def test_keys_pass_both_ways_on_the_callers_payload_type(caller):
    packets = [*stream(NARROW[:1600], payload_type=10), rtp(10, 1600, b"\x0b\x8a\3\0", 120)]
    async with open_rtp(0) as call:
        await caller.send([*packets, None], call.address)
        call.send_dtmf("1*")
        replies = [packet for _, packet in await caller.listen()]
        assert [event.digit for event in call.take_events() if isinstance(event, KeyPress)] == ["#"]
        with pytest.raises(ValueError, match="keys must be"):
            call.send_dtmf("1x")
    assert [(one.payload_type, one.payload[0]) for one in replies if one.marker] == [(120, 1), (120, 10)]


@pytest.mark.parametrize("settings", [{"clock": "eager", "delay_ms": 2000}, {"max_gap_ms": 100}])
@in_event_loop
async def test_keys_come_while_no_frames_do(caller, settings):
    async with open_rtp(0, **settings) as call:
        await caller.send(stream(NARROW[:1600]), call.address)
        await asyncio.sleep(0.5)
        keys = call.key_presses()
        for sequence, digit in enumerate("42", 10):
            await caller.send([rtp(sequence, 560 * sequence, bytes([int(digit), 10, 0, 160]), 101)], call.address)
            assert (await asyncio.wait_for(anext(keys), 1)).digit == digit
        caller.say_bye(call.address)
        assert [key async for key in keys] == []
    assert [event.digit for event in call.take_events() if isinstance(event, KeyPress)] == ["4", "2"]


@in_event_loop
async def test_requests_and_reports_are_rtcp_that_aiortc_reads(caller):
    packets = stream(NARROW, sequence=65_520, payload_type=10)
    async with open_rtp(0, nack=True, **PATIENT) as call:
        call.say(SECOND)
        await caller.send([*packets[:20], None, *packets[21:]], call.address)
        while call.stats.packets_received < 49:
            await asyncio.sleep(0.02)
    received = []
    while not received or not isinstance(received[-1], RtcpByePacket):
        received += RtcpPacket.parse(await asyncio.get_running_loop().sock_recv(caller.rtcp, 2000))
    assert next(one for one in received if isinstance(one, RtcpRtpfbPacket)).lost == [4]
    report, description, _ = received[-3:]
    assert (type(report), type(description)) == (RtcpSrPacket, RtcpSdesPacket)
    assert report.sender_info.packet_count == call.stats.packets_sent
    assert [(one.ssrc, one.packets_lost, one.highest_sequence) for one in report.reports] == [(7, 1, 65_569)]


@in_event_loop
async def test_a_stranger_can_neither_speak_nor_hang_up_and_a_silent_caller_ends_the_call(caller, new_caller):
    stranger = new_caller("127.0.0.2")
    async with open_rtp(0, sample_rate=8000, idle_s=0.5, **PATIENT) as call:
        packets = stream(NARROW)
        await caller.send(packets[:25], call.address)
        await stranger.send(stream(tone(440))[25:30], call.address, 0)
        stranger.say_bye(call.address)
        await caller.send(packets[25:], call.address)
        np.testing.assert_array_equal((await heard_by(call))[:8000], NARROW)
    assert (call.ending, call.stats.strangers_packets) == ("idle", 6)


def encrypted(packets, tag_bytes):
    noise = random.Random(0)
    return [packet[:12] + noise.randbytes(len(packet) - 12 + tag_bytes) for packet in packets]


@pytest.mark.parametrize(
    ("packets", "words"),
    [
        (lambda: encrypted(packetize(NARROW, encoding="mulaw"), 10), "SRTP"),
        (lambda: encrypted(packetize(NARROW, encoding="alaw"), 0), "SRTP"),
        (lambda: encrypted(senders.opus(SECOND, payload_type=111), 10), "SRTP"),
        (lambda: [rtp(n, 240 * n, bytes(24), 4) for n in range(40)], "G.723.1"),
        (lambda: [rtp(n, 160 * n, bytes([n]) * 38, 97) for n in range(40)], "nothing names the codec of type 97"),
        (lambda: encode(NARROW), "Encoder"),
    ],
)
@in_event_loop
async def test_what_cannot_be_decoded_is_an_error_and_never_a_frame(caller, packets, words):
    async with open_rtp(0) as call:
        await caller.send(packets()[:30], call.address)
        with pytest.raises(StreamError, match=words):
            await anext(call)


@in_event_loop
async def test_a_codec_that_can_only_be_heard_says_so_and_is_heard_despite_a_greeting(caller, caplog):
    async with open_rtp(0, idle_s=1, **PATIENT) as call:
        call.say(SECOND)
        await caller.send(senders.gsm(NARROW)[:20], call.address)
        with pytest.raises(StreamError, match="can hear gsm, but not speak it"):
            await call.spoken()
        with pytest.raises(StreamError, match="can hear gsm, but not speak it"):
            call.say(SECOND)
        assert len(await heard_by(call)) >= 6400
    assert (call.ending, "was not said" in caplog.text) == ("idle", True)
    assert {(data[1] & 127, len(data)) for data in caller.waiting()} == {(20, 12)}


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@in_event_loop
async def test_a_hang_up_with_no_bye_is_noticed_by_the_closed_port(new_caller, host):
    caller = new_caller(host)
    async with open_rtp((host, 0)) as call:
        await caller.send(stream(NARROW)[:15], call.address)
        await asyncio.sleep(2.5)
        assert call.ending is None
        caller.rtp.close()
        await heard_by(call)
    assert call.ending == "unreachable"


@in_event_loop
async def test_set_remote_follows_a_re_invite_and_a_hold(caller, new_caller):
    moved = new_caller("127.0.0.2")
    async with open_rtp(0, caller.address) as call:
        await caller.send(stream(NARROW)[:15], call.address)
        call.set_remote("0.0.0.0:9")
        call.say(tone(440, 16_000, 0.5))
        call.end_reply()
        await asyncio.sleep(0.2)
        assert not call.has_peer
        call.set_remote(moved.address)
        assert len(await moved.listen()) == 25
        await moved.send(stream(NARROW, ssrc=8)[:15], call.address)
        await asyncio.sleep(0.1)
        assert (call.stats.packets_received, call.stats.strangers_packets) == (30, 0)
    assert all(len(set(data[12:])) == 1 for data in caller.waiting())


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
def test_cancelling_at_any_turn_of_the_opening_frees_the_port(run):
    async def converse(port):
        async with open_rtp(("localhost", port)):
            await asyncio.sleep(10)

    async def cancel_at_each_turn():
        async with open_rtp(0) as call:
            port = call.address[1]
        for turns in range(30):
            task = asyncio.create_task(converse(port))
            for _ in range(turns):
                await asyncio.sleep(0.0002 * turns)
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task

    run(cancel_at_each_turn())


@in_event_loop
async def test_calls_past_the_cores_room_are_refused_and_room_comes_back():
    async def open_many():
        async with AsyncExitStack() as stack:
            for _ in range(5000):
                await stack.enter_async_context(open_rtp(0))

    with pytest.raises(StreamError, match="no room beside its"):
        await open_many()
    async with open_rtp(0), open_rtp(0):
        pass


@in_event_loop
async def test_a_change_of_codec_is_followed_and_an_odd_packet_is_dropped(caller):
    packets = packetize(NARROW, encoding="mulaw", ssrc=7)[:25] + senders.g722(SECOND)[25:]
    packets[10] = rtp(10, 1600, bytes(24), 4)
    async with open_rtp(0, idle_s=0.5, **PATIENT) as call:
        await caller.send(without(packets, {40}), call.address)
        assert len(await heard_by(call)) >= 16_000
    assert (call.encoding, call.stats.packets_malformed, call.stats.packets_received) == ("g722", 1, 48)


@in_event_loop
async def test_a_slow_reader_loses_the_oldest_frames_and_that_is_counted(caller, monkeypatch, caplog):
    monkeypatch.setattr(frames, "_MOST_UNREAD_S", 1)
    async with open_rtp(0, sample_rate=8000, **PATIENT) as call:
        await caller.send(stream(speech()), call.address, 0.002)
        caller.say_bye(call.address)
        while not call.ending:
            await asyncio.sleep(0.02)
        np.testing.assert_array_equal(await heard_by(call), speech()[8000:])
        assert call.stats.frames_dropped == 50
    assert ["left unread" in record.message for record in caplog.records] == [True]


@in_event_loop
async def test_closing_leaves_no_task_and_no_socket(caller):
    async with open_rtp(0):
        pass
    files, tasks = psutil.Process().num_fds(), asyncio.all_tasks()

    async def converse():
        async with open_rtp(0, caller.address) as call:
            call.say(SECOND)
            await call.spoken()

    with pytest.raises(TimeoutError):
        await asyncio.wait_for(converse(), 0.2)
    assert (psutil.Process().num_fds(), asyncio.all_tasks()) == (files, tasks)


@in_event_loop
async def test_wrong_arguments_are_named(caller):
    for arguments, settings, error, words in [
        (["nowhere"], {}, ValueError, "local must be"),
        ([0, 0], {}, ValueError, "remote's port"),
        ([0], {"clock": "packets"}, ValueError, "live, eager"),
        ([0], {"symmetric": False}, ValueError, "remote"),
        ([0], {"delay": 5}, TypeError, "delay"),
        ([caller.address], {}, OSError, "cannot listen on 127.0.0.1"),
    ]:
        with pytest.raises(error, match=words):
            await open_rtp(*arguments, **settings).__aenter__()


@pytest.mark.parametrize("is_computing", [False, True])
@in_event_loop
async def test_a_loop_whose_turns_are_slow_holds_no_packet_up(caller, is_computing):
    async def hog():
        while True:
            until = time.monotonic() + 0.025
            while time.monotonic() < until:
                if not is_computing:
                    time.sleep(0.025)
            await asyncio.sleep(0)

    packets = packetize(speech(), encoding="mulaw", ssrc=7)
    async with open_rtp(0, caller.address, sample_rate=8000, **PATIENT) as call:
        hogging = asyncio.create_task(hog())
        call.say(tone(440, 8000, 2))
        call.end_reply()
        await asyncio.to_thread(asyncio.run, caller.send(packets, call.address))
        await call.spoken()
        hogging.cancel()
        assert len(await caller.listen()) == 100
        assert (call.stats.packets_received, call.stats.packets_lost) == (100, 0)
