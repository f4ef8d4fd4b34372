import asyncio
import subprocess
import sys
import textwrap
import threading
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from aiortc import RTCSessionDescription, VideoStreamTrack

from benchmarks.agents import callers
from benchmarks.agents.link import Link
from benchmarks.agents.listeners import AiortcListener
from tests.browser import chromium
from tests.server import accepts, free_port, wait_until
from tests.signals import rms, speech, vowel
from voxmend import SAMPLE_PATH, Concealer
from voxmend.aiortc import mend
from voxmend.clients.integrations import mended_track, packet_tap
from voxmend.service.media import loading
from voxmend.service.wire.sdp_rewriting import asking_for_fec

ROOT = Path(__file__).parents[3]
X = vowel(16_000, 30)
needs_chromium = pytest.mark.skipif(not callers.CHROMIUM, reason="needs chromium")


async def frames_pass(listener, count):
    wanted = len(listener.frames) + count
    async with asyncio.timeout(30):
        while len(listener.frames) < wanted:
            await asyncio.sleep(0.02)


def call(codec="opus", loss=0.1, *, is_mended=True, midway=lambda _: None, frames=50, nack=False):
    async def place():
        listener = AiortcListener(Link(loss), {"nack": nack} if is_mended else None)
        async with callers.from_aiortc(X, listener.answer, codec):
            await frames_pass(listener, frames)
            midway(listener)
            await frames_pass(listener, frames)
            await listener.close()
        await asyncio.sleep(0.05)
        assert not [task for task in asyncio.all_tasks() if task.get_name().startswith("voxmend")]
        return listener

    return asyncio.run(place())


def shapes(listener):
    return {(f.format.name, f.sample_rate, f.layout.name, f.samples, f.time_base) for f in listener.frames}


def is_gapless(frames):
    return all(two.pts == one.pts + one.samples for one, two in pairwise(frames))


@pytest.mark.parametrize("codec", ["opus", "g722", "pcmu", "pcma"])
def test_frames_are_like_aiortcs_but_gapless(codec):
    threads = set(threading.enumerate())
    ours, stock = call(codec), call(codec, is_mended=False, frames=25)
    assert shapes(ours) == shapes(stock)
    assert (is_gapless(ours.frames), is_gapless(stock.frames)) == (True, False)
    # aiortc sends Opus 3 dB down, so the level to keep is that of its own frames.
    assert np.percentile([rms(piece) for piece in ours.pieces], 5) > 0.4 * np.median([*map(rms, stock.pieces)])
    assert ours.mended.stats.packets_lost >= 5
    assert list(ours.mended.track_stats) == [ours.connection.getReceivers()[0].track.id]
    assert ours.connection.getReceivers()[0].track.readyState == "ended"
    assert set(threading.enumerate()) <= threads


def test_without_the_private_attribute_it_warns_once_and_stays_stock(monkeypatch):
    monkeypatch.setattr(packet_tap, "ATTRIBUTE", "_renamed")
    mended_track.warn_once.cache_clear()
    with pytest.warns(UserWarning, match="cannot reach") as warned:
        listeners = [call(codec, frames=25) for codec in ("opus", "pcmu")]
    assert len(warned) == 1
    assert [(is_gapless(one.frames), one.mended.track_stats) for one in listeners] == [(False, {})] * 2


@pytest.mark.parametrize("method", ["push", "advance"])
def test_after_a_failure_the_call_goes_on_as_stock(monkeypatch, caplog, method):
    listener = call(loss=0, midway=lambda _: monkeypatch.setattr(Concealer, method, lambda *_, **__: 1 / 0), frames=25)
    assert caplog.text.count("goes on unrepaired") == 1
    assert is_gapless(listener.frames)
    assert rms(listener.pieces[-1]) > 0.5 * rms(X)


def test_a_call_that_starts_before_the_kernels_are_loaded_is_taken_over_with_nothing_missing(monkeypatch):
    state = loading.start_loading()
    monkeypatch.setattr(state, "is_done", False)
    listener = call("pcmu", 0, midway=lambda _: setattr(state, "is_done", True), frames=25)
    stats = listener.mended.stats
    assert (is_gapless(listener.frames), stats.packets_lost, 20 <= stats.packets_received <= 40) == (True, 0, True)


def test_a_call_can_be_mended_while_its_track_is_being_read():
    listener = call(is_mended=False, midway=lambda one: setattr(one, "mended", mend(one.connection)))
    assert is_gapless(listener.frames[-25:])
    assert listener.mended is mend(listener.connection)


def test_a_stall_of_the_event_loop_loses_no_packet():
    stats = call("pcmu", 0, midway=lambda _: time.sleep(0.3), frames=40).mended.stats
    assert (stats.packets_lost, stats.packets_late) == (0, 0)


def test_as_the_offerer_it_asks_for_fec_and_leaves_video_and_data_alone():
    async def place():
        ours, theirs, messages = callers.new_connection(), callers.new_connection(), asyncio.Queue()
        handle = mend(ours, delay_ms=80)
        for kind in ("audio", "video"):
            ours.addTransceiver(kind, "recvonly")
        ours.createDataChannel("chat").on("message", messages.put_nowait)
        theirs.on("datachannel", lambda channel: channel.send("hello"))
        theirs.addTrack(callers.Voice(X))
        theirs.addTrack(VideoStreamTrack())
        await ours.setLocalDescription()
        await theirs.setRemoteDescription(ours.localDescription)
        await theirs.setLocalDescription()
        await ours.setRemoteDescription(theirs.localDescription)
        audio, video = (receiver.track for receiver in ours.getReceivers())
        async with asyncio.timeout(30):
            assert ((await audio.recv()).samples, (await video.recv()).width, await messages.get()) == (
                960,
                640,
                "hello",
            )
        assert (ours.localDescription.sdp.count("useinbandfec=1"), list(handle.track_stats)) == (1, [audio.id])
        assert ours.localDescription.sdp.count("a=rtcp-fb:0 nack") == 1
        await asyncio.gather(ours.close(), theirs.close())

    asyncio.run(place())


def test_a_connection_that_never_connects_leaves_no_task():
    async def place():
        ours, theirs = callers.new_connection(), callers.new_connection()
        mend(ours)
        theirs.addTransceiver("audio")
        await ours.setRemoteDescription(RTCSessionDescription((await theirs.createOffer()).sdp, "offer"))
        await asyncio.gather(ours.close(), theirs.close())
        await asyncio.sleep(0.1)
        return asyncio.all_tasks()

    assert len(asyncio.run(place())) == 1


@needs_chromium
def test_chromium_sends_fec_and_it_is_used():
    async def place():
        listener = AiortcListener(Link(0.15), {"nack": False})
        async with callers.from_chromium(speech(16_000, 40), listener.answer), asyncio.timeout(40):
            while listener.mended.stats.fec_packets_received < 3:
                await asyncio.sleep(0.1)
            await listener.close()
        return listener

    assert is_gapless(asyncio.run(place()).frames)


@needs_chromium
def test_the_example_page_plays_the_echo_and_switches():
    port = free_port()
    with subprocess.Popen(
        [sys.executable, ROOT / "examples/webrtc_echo.py", "--port", str(port), "--loopback"]
    ) as server:
        try:
            wait_until(lambda: accepts(port))
            with chromium(SAMPLE_PATH, *callers.CHROMIUM_FLAGS) as browser:
                page = browser.new_page()
                page.goto(f"http://127.0.0.1:{port}")
                page.fill("#loss", "25")
                page.fill("#outage", "300")
                page.click("#call")
                page.wait_for_function(
                    r"/^connected: [1-9]\d+ packets resent.* [1-9]\d+ ms concealed/"
                    ".test(document.querySelector('#status').textContent)"
                )
                page.wait_for_function("document.querySelector('#speaker').currentTime > 0.2")
                page.uncheck("#mend")
                page.get_by_text("connected: stock aiortc").wait_for()
        finally:
            server.kill()


def test_no_kernel_is_loaded_on_the_event_loop_and_voxmend_alone_imports_neither_library():
    script = """
        import asyncio, sys, threading
        import voxmend, voxmend.clients.cli
        assert not {"aiortc", "pipecat"} & set(sys.modules)
        from numba.core import event
        from benchmarks.agents import callers, link, listeners
        from tests.signals import speech

        class Watch(event.Listener):
            def on_start(self, _): threads.add(threading.current_thread().name)
            def on_end(self, _): pass

        async def call(codec):
            listener = listeners.AiortcListener(link.Link(0.3, round_trip_s=1), {})
            async with callers.from_aiortc(speech(16_000, 30), listener.answer, codec):
                while listener.mended.stats.packets_lost < 30:
                    await asyncio.sleep(0.1)
                await listener.close()

        async def main():
            await asyncio.gather(*map(call, ("opus", "g722", "pcmu")))

        threads = set()
        event.register("numba:compiler_lock", Watch())
        asyncio.run(main())
        print(*threads)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    assert subprocess.check_output(command, cwd=ROOT, text=True, timeout=120).split() == ["voxmend-loading"]


def test_fec_is_added_to_what_an_fmtp_line_says_and_only_once():
    text = "v=0\r\nm=audio 9 RTP/AVP 96\r\na=rtpmap:96 OPUS/48000/2\r\na=fmtp:96 stereo=1\r\n"
    text += "m=video 9 RTP/AVP 96\r\na=rtpmap:96 VP8/90000\r\n"
    assert asking_for_fec(asking_for_fec(text)) == text.replace("stereo=1", "stereo=1;useinbandfec=1")


def test_mistakes_are_named_at_once():
    async def make():
        return callers.new_connection()

    with pytest.raises(TypeError, match="RTCPeerConnection"):
        mend("connection")
    with pytest.raises(ValueError, match="min_delay_ms"):
        mend(asyncio.run(make()), min_delay_ms=-1)
