"""Real senders answer our NACKs, and `pts` tells the time."""

import asyncio
import time

import numpy as np
import pytest
from aiortc import RTCSessionDescription

from benchmarks.agents import callers
from benchmarks.agents.link import Link
from benchmarks.agents.listeners import AiortcListener, TurnListener
from tests.signals import snr_db, speech, vowel
from voxmend.aiortc import mend
from voxmend.clients.integrations import mended_track, packet_tap
from voxmend.service.wire.sdp_rewriting import asking_for_resends

OUTAGES = Link(outage_s=0.3, round_trip_s=0.06)
X = vowel(16_000, 30)


def listen(caller, link, settings, frames=240, *codec):
    async def place():
        listener = AiortcListener(link, settings)
        async with caller(speech(16_000, 30), listener.answer, *codec), asyncio.timeout(60):
            while len(listener.frames) < frames:
                await asyncio.sleep(0.02)
            listener.stats = listener.mended.stats
            await listener.close()
        return listener

    return asyncio.run(place())


@pytest.mark.skipif(not callers.CHROMIUM, reason="needs chromium")
def test_chromium_resends_what_an_outage_took():
    stats = listen(callers.from_chromium, OUTAGES, {"clock": "eager"}).stats
    assert stats.retransmitted_packets_received >= 25
    assert stats.concealed_ms == 0


def test_aiortc_resends_it_too_and_the_audio_is_that_of_a_clean_link():
    clean, mended = (listen(callers.from_aiortc, link, {"clock": "eager"}, 240, "pcmu") for link in (Link(), OUTAGES))
    assert mended.stats.retransmitted_packets_received >= 25
    assert snr_db(*(np.concatenate(one.pieces[:240]) for one in (clean, mended))) > 100


def test_the_default_asks_too_and_keeps_its_pace():
    listener = listen(callers.from_aiortc, Link(0.1, round_trip_s=0.02), {}, 400)
    assert listener.stats.retransmitted_packets_received >= 5
    assert np.median(np.diff(listener.times)) == pytest.approx(0.02, abs=0.003)


def test_an_aiortc_that_cannot_send_nacks_gets_a_warning_and_concealment(monkeypatch):
    monkeypatch.setattr(packet_tap, "NACK_METHOD", "_renamed")
    mended_track.warn_once.cache_clear()
    with pytest.warns(UserWarning, match="cannot send NACKs"):
        stats = listen(callers.from_aiortc, Link(0.2), {}, 50).stats
    assert (stats.nack_count, stats.concealed_ms > 0) == (0, True)


class MutedVoice(callers.Voice):
    """Sends nothing from 0.5 s to 2.5 s, though its timestamps go on."""

    async def recv(self):
        while 0.5 <= (frame := await super().recv()).time < 2.5:
            pass
        return frame


@pytest.mark.filterwarnings("ignore:voxmend cannot reach")
@pytest.mark.parametrize("way", ["live", "eager", "fallback"])
def test_pts_tells_the_time_after_a_mute_that_outlasts_the_fill(way, monkeypatch):
    async def place():
        ours, theirs = callers.new_connection(), callers.new_connection()
        mend(ours, max_gap_ms=300, clock="eager" if way == "eager" else "live")
        voice = MutedVoice(X)
        theirs.addTrack(voice)
        await theirs.setLocalDescription()
        await ours.setRemoteDescription(theirs.localDescription)
        await ours.setLocalDescription()
        await theirs.setRemoteDescription(RTCSessionDescription(ours.localDescription.sdp, "answer"))
        times = [0]
        async with asyncio.timeout(30):
            while not voice.started or time.monotonic() < voice.started + 3:
                times.append((await ours.getReceivers()[0].track.recv()).time)
        await asyncio.gather(ours.close(), theirs.close())
        return np.array(times)

    if way == "fallback":
        monkeypatch.setattr(packet_tap, "ATTRIBUTE", "_renamed")
    times = asyncio.run(place())
    assert times[np.argmax(np.diff(times)) + 1] == pytest.approx(2.5, abs=0.05)


def test_an_outage_inside_a_sentence_does_not_end_the_turn():
    async def count_turns(link):
        listener = TurnListener(link, {"clock": "eager"})
        async with callers.from_aiortc(speech(16_000, 4.6), listener.answer), asyncio.timeout(60):
            while len(listener.heard() if listener.pieces else ()) < 6 * 16_000:
                await asyncio.sleep(0.2)
            await listener.close()
        return len(listener.turn_ends)

    assert 1 <= asyncio.run(count_turns(OUTAGES)) <= asyncio.run(count_turns(Link()))


def test_the_feedback_line_is_added_once_and_only_to_audio():
    text = "v=0\r\nm=audio 9 RTP/AVP 96\r\na=rtpmap:96 opus/48000/2\r\n"
    video = "m=video 9 RTP/AVP 96\r\na=rtpmap:96 VP8/90000\r\n"
    assert asking_for_resends(asking_for_resends(text + video)) == f"{text}a=rtcp-fb:96 nack\r\n{video}"
