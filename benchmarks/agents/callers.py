"""WebRTC peers that speak a clip: aiortc and Chromium. They use only loopback, and no STUN."""

import asyncio
import shutil
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import aioice.ice
import numpy as np
import soundfile
from aiortc import MediaStreamTrack, RTCConfiguration, RTCPeerConnection, RTCRtpSender, RTCSessionDescription
from av import AudioFrame
from playwright.async_api import async_playwright

from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm

RATE = 16_000
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
CHROMIUM_FLAGS = "--allow-loopback-in-peer-connection", "--disable-features=WebRtcHideLocalIpsWithMdns"

# Takes an offer, and gives the answer.
Answerer = Callable[[str], Awaitable[str]]

_FRAME = RATE // 50
_QUIET = "--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"
# The offer leaves before any candidate is found, so the answerer sends only to where it hears from.
_OFFER = """async () => {
    const audio = {autoGainControl: false, echoCancellation: false, noiseSuppression: false};
    window.call = new RTCPeerConnection({iceServers: []});
    call.addTrack((await navigator.mediaDevices.getUserMedia({audio})).getTracks()[0]);
    await call.setLocalDescription();
    return call.localDescription.sdp;
}"""

vars(aioice.ice)["get_host_addresses"] = lambda *_, **__: ["127.0.0.1"]


def new_connection() -> RTCPeerConnection:
    return RTCPeerConnection(RTCConfiguration(iceServers=[]))


class Voice(MediaStreamTrack):
    """The clip in real time, and then silence."""

    kind = "audio"

    def __init__(self, speech: Samples) -> None:
        super().__init__()
        self._speech, self._position, self.started = speech, 0, 0.0

    async def recv(self) -> AudioFrame:
        self.started = self.started or time.monotonic()
        await asyncio.sleep(self.started + self._position / RATE - time.monotonic())
        piece = self._speech[self._position : self._position + _FRAME]
        levels = np.frombuffer(pcm.encode(np.pad(piece, (0, _FRAME - len(piece)))), np.int16)
        frame = AudioFrame.from_ndarray(levels[None], "s16", "mono")
        frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), self._position
        self._position += _FRAME
        return frame


@asynccontextmanager
async def from_aiortc(speech: Samples, answer: Answerer, codec: str = "opus") -> AsyncIterator[Voice]:
    connection, voice = new_connection(), Voice(speech)
    capabilities = RTCRtpSender.getCapabilities("audio")
    preferred = [one for one in capabilities.codecs if one.name.lower() == codec]
    connection.addTransceiver(voice).setCodecPreferences(preferred)
    try:
        await connection.setLocalDescription(await connection.createOffer())
        description = await answer(connection.localDescription.sdp)
        await connection.setRemoteDescription(RTCSessionDescription(description, "answer"))
        yield voice
    finally:
        await connection.close()


@asynccontextmanager
async def from_chromium(speech: Samples, answer: Answerer) -> AsyncIterator[None]:
    """The clip is its microphone, after a second of silence in which the call connects."""
    with TemporaryDirectory() as name:
        microphone, blank = Path(name, "microphone.wav"), Path(name, "blank.html")
        soundfile.write(microphone, np.pad(speech, (RATE, 10 * RATE)), RATE)
        blank.write_text("<!doctype html>")
        device = "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"
        flags = [*_QUIET, *CHROMIUM_FLAGS, *device, f"--use-file-for-fake-audio-capture={microphone}"]
        async with async_playwright() as playwright:
            browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
            page = await browser.new_page()
            await page.goto(blank.as_uri())
            description = await answer(await page.evaluate(_OFFER))
            await page.evaluate("sdp => call.setRemoteDescription({type: 'answer', sdp})", description)
            yield
            await browser.close()
