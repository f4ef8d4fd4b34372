"""The demo names the true cause of whatever goes wrong."""

import io
import signal
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile

from tests.clients.web.pages import download, is_heard, open_file, play_for, wait_for
from tests.server import running_server, wait_until
from tests.signals import vowel

KEYS = "sesame", "q+Zx/9é==", "token"
ANY_LOAD = "--max-load", "0"  # Or a busy machine would refuse streams.


@pytest.fixture(scope="module")
def locked():
    with running_server("--api-keys", ",".join(KEYS), "--max-streams", "4", *ANY_LOAD) as running:
        running.wait_until_ready()
        yield running


def go_live(page):
    page.click("#microphone")
    page.click("#listen-live")


def enter_key(page, key):
    page.fill("#key", key)
    page.keyboard.press("Enter")


def ask_for_key(page, locked):
    page.goto(f"http://127.0.0.1:{locked.port}/#call")
    page.click("#sample")
    wait_for(page, "#trouble", "needs an API key")


@pytest.mark.parametrize(
    ("name", "words"),
    [("NotAllowedError", "refused"), ("NotFoundError", "No microphone"), ("NotReadableError", "busy")],
)
def test_a_microphone_that_cannot_start(page, name, words):
    script = "(name) => { navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException('', name)); }"
    page.evaluate(script, name)
    go_live(page)
    wait_for(page, "#trouble", words)


def test_a_microphone_that_is_unplugged(page):
    page.evaluate("""() => {
      const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
      navigator.mediaDevices.getUserMedia = async (wanted) => (window.stream = await open(wanted));
    }""")
    go_live(page)
    wait_for(page, "#status", "Listening")
    page.evaluate("stream.getTracks()[0].onended()")
    wait_for(page, "#trouble", "unplugged")
    assert page.evaluate("[document.getElementById('stop-label').innerText, stream.active]") == ["Close", False]


def test_a_page_that_is_not_secure(page, server):
    page.goto(f"http://insecure.test:{server.port}/")
    wait_for(page, "#trouble", "not secure")


def test_a_file_that_the_browser_cannot_read(page, tmp_path):
    soundfile.write(gsm := io.BytesIO(), vowel(), 8000, "GSM610", format="WAV")
    open_file(page, tmp_path / "call.wav", gsm.getvalue())
    wait_for(page, "#trouble", "WAV file in GSM")
    open_file(page, tmp_path / "notes.txt", b"words")
    wait_for(page, "#trouble", "it is not audio")


@pytest.mark.parametrize(("kind", "endian"), [("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "LITTLE")])
def test_a_wav_file_with_no_samples(page, tmp_path, kind, endian):
    soundfile.write(empty := io.BytesIO(), [], 8000, "PCM_16", endian, kind)
    open_file(page, tmp_path / "a.wav", empty.getvalue() + b"LIST\0\0\0\0" * (kind == "WAVEX"))
    wait_for(page, "#trouble", "holds no samples")


@pytest.mark.parametrize("kind", ["OGG", "FLAC", "RF64"])
def test_another_file_with_no_samples(page, tmp_path, kind):
    soundfile.write(empty := io.BytesIO(), [], 16_000, format=kind)
    open_file(page, tmp_path / "a", empty.getvalue())
    wait_for(page, "#trouble", "holds no samples|is empty", 20)


def test_wav_files_that_browsers_misread_play_as_they_should(page, tmp_path):
    tone, files = 0.25 * np.sin(np.arange(32_000) * np.pi / 20), {}
    for subtype in ("PCM_16", "PCM_24", "FLOAT", "ULAW"):
        soundfile.write(big := io.BytesIO(), np.column_stack((tone, tone)), 16_000, subtype, "BIG", "WAV")
        files[subtype] = big.getvalue()
    soundfile.write(whole := io.BytesIO(), tone, 16_000, "PCM_16", format="WAV")
    files["unfinished"] = whole.getvalue()[:40] + bytes(4) + whole.getvalue()[44:]
    page.keyboard.press("1")
    for name, data in files.items():
        open_file(page, tmp_path / f"{name}.wav", data)
        wait_for(page, "#status", f"Playing “{name}")
        assert is_heard(page)
        play_for(page, 0.5)
        original = soundfile.read(io.BytesIO(download(page, "#save-audio")))[0]
        assert np.percentile(np.abs(original), 98) == pytest.approx(0.25, abs=0.01), name


@pytest.mark.parametrize("button", ["#listen-live", "#record-first"])
def test_the_status_waits_for_the_microphones_prompt_and_then_listens(page, button):
    page.evaluate("""() => {
      const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
      const allowed = new Promise((resolve) => (window.allow = resolve));
      navigator.mediaDevices.getUserMedia = (wanted) => allowed.then(() => open(wanted));
    }""")
    page.click("#microphone")
    page.click(button)
    wait_for(page, "#status", "Waiting for you to allow the microphone")
    page.evaluate("allow()")
    wait_for(page, "#status", "Listening")


def test_stop_while_a_sound_loads(page):
    page.evaluate("""() => {
      const decode = AudioContext.prototype.decodeAudioData;
      AudioContext.prototype.decodeAudioData = async function (data) {
        const sound = await decode.call(this, data);
        document.title = "decoded";
        return new Promise((resolve) => (window.finish = () => resolve(sound)));
      };
    }""")
    page.click("#sample")
    wait_for(page, "title", "decoded")
    page.click("#stop")
    page.evaluate("finish()")
    page.wait_for_timeout(500)
    assert (page.inner_text("#status"), page.inner_text("#trouble")) == ("Stopped.", "")


@pytest.mark.parametrize("key", KEYS)
def test_a_wrong_key_is_named_and_enter_connects_with_a_right_one(page, locked, key):
    ask_for_key(page, locked)
    enter_key(page, "not/it=")
    wait_for(page, "#trouble", "does not know that API key")
    assert "not/it" not in page.inner_text("body")
    enter_key(page, key)
    wait_for(page, "#live-delay", "ms")


@pytest.mark.parametrize("is_open_already", [False, True])
def test_a_key_in_the_address_is_used_and_hidden_and_outlasts_a_reload(page, locked, is_open_already):
    address = f"http://127.0.0.1:{locked.port}/"
    if is_open_already:
        page.goto(address)
        page.evaluate(f"location.hash = 'key={KEYS[0]}'")
    else:
        page.goto(f"{address}#key={KEYS[0]}")
    wait_until(lambda: page.evaluate("location.href") == address)
    page.goto(f"{address}demo#call")
    page.click("#sample")
    wait_for(page, "#live-delay", "ms")


def test_a_full_server(page, locked):
    ask_for_key(page, locked)
    with ExitStack() as streams:
        for _ in range(4):
            streams.enter_context(locked.connect("sample_rate=8000", subprotocols=["token", KEYS[0]]))
        enter_key(page, KEYS[0])
        wait_for(page, "#trouble", "The server says: .*(full|streams)")


def test_a_server_that_hangs_and_then_is_gone(page, tmp_path):
    with running_server(*ANY_LOAD) as own:
        own.wait_until_ready()
        page.goto(f"http://127.0.0.1:{own.port}/#call")
        page.click("#sample")
        wait_for(page, "#live-delay", "ms")
        own.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(page, "#trouble", "stopped answering", 15)
        finally:
            own.process.kill()
        own.process.wait()
        open_file(page, tmp_path / "a.wav", vowel(16_000))
        wait_for(page, "#trouble", r"server is gone.*\(it does not answer\)")
