import csv
import io
import re

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.browser import CHROMIUM, chromium
from tests.server import running_server
from tests.signals import rms, voice, vowel, wav
from voxmend.service.wire import pcm

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
expect.set_options(timeout=60_000)

PIXELS = """([id, name]) => {
  const canvas = document.getElementById(id), pen = canvas.getContext("2d"), probe = new OffscreenCanvas(1,
  1).getContext("2d"); probe.fillStyle = getComputedStyle(canvas).getPropertyValue(name);
  probe.fillRect(0, 0, 1, 1);
  const wanted = probe.getImageData(0, 0, 1, 1).data, { data } = pen.getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let n = 0; n < data.length; n += 4) count += [0, 1, 2].every((part) => Math.abs(data[n + part] - wanted[part]) <
  6); return count;
}"""
# Listens where the loudspeaker would.
TAP = """const join = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) join.call(this, (window.tap = new AnalyserNode(this.context, { fftSize:
  32768 }))); return join.call(this, target);
};
window.loudest = (x = new Float32Array(32768)) => (window.tap?.getFloatTimeDomainData(x), Math.max(...x));"""


@pytest.fixture(scope="module")
def browser():
    from voxmend import SAMPLE_PATH

    with chromium(SAMPLE_PATH, "--host-resolver-rules=MAP insecure.test 127.0.0.1") as running:
        yield running


@pytest.fixture
def page(browser, server):
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on(
        "request",
        lambda request: "127.0.0.1" in request.url or "insecure.test" in request.url or complaints.append(request.url),
    )
    page.add_init_script(TAP)
    page.goto(f"http://127.0.0.1:{server.port}/")
    yield page
    page.close()
    assert not complaints


def download(page, button):
    with page.expect_download() as pending:
        page.click(button)
    return pending.value.path().read_bytes()


def wait_for_filled(page, seconds):
    for _ in range(600):
        if float(page.inner_text("#live-filled").split()[0].replace("–", "0")) >= seconds:
            return
        page.wait_for_timeout(100)
    pytest.fail("nothing was filled")


def test_a_voice_goes_from_the_microphone_to_the_ears_and_the_pictures(page):
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#headphones")).to_be_visible()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    wait_for_filled(page, 0.6)
    assert max(page.wait_for_timeout(300) or page.evaluate("loudest()") for _ in range(4)) > 0.05
    expect(page.locator("#live-delay")).to_contain_text("ms")
    page.click("#stop")
    for canvas, colour in (
        ("spectrogram", "--f1"),
        ("spectrogram", "--f2"),
        ("waveform", "--filled"),
        ("waveform", "--lost"),
    ):
        assert page.evaluate(PIXELS, [canvas, colour]) > 50

    original, damaged, repaired = (
        page.keyboard.press(key) or soundfile.read(io.BytesIO(download(page, "#save-audio")))[0] for key in "123"
    )
    is_lost = (damaged == 0) & (np.abs(original) > 0.01)
    assert rms(original) > 0.02
    assert 0.05 < is_lost.sum() / np.sum(np.abs(original) > 0.01) < 0.3
    np.testing.assert_array_equal(damaged[damaged != 0], original[damaged != 0])
    assert rms((repaired - original)[is_lost]) < 0.9 * rms(original[is_lost])
    rows = list(csv.DictReader(download(page, "#save-csv").decode().splitlines()))
    assert 300 < np.median([float(row["f1"]) for row in rows if row["voiced"] == "1"]) < 800


def test_a_file_plays_under_other_conditions_and_its_name_stays_text(page):
    name = "<img src=x>=1+1.wav"
    page.set_input_files("#file", {"name": name, "mimeType": "audio/wav", "buffer": wav(pcm.encode(vowel(16_000)))})
    expect(page.locator("#status")).to_contain_text(name)
    page.select_option("#transport", "predictive")
    page.select_option("#method", "classic")
    page.locator("#loss").fill("40")
    page.locator("#burst").fill("3")
    wait_for_filled(page, 0.8)
    assert int(page.inner_text("#live-f2")) == pytest.approx(1200, abs=60)
    assert page.evaluate(PIXELS, ["vowels", "--accent"]) > 20
    assert page.locator("#status img").count() == 0
    page.set_input_files("#file", {"name": "notes.txt", "mimeType": "text/plain", "buffer": b"words"})
    expect(page.locator("#trouble")).to_contain_text("cannot read")


def test_a_vowel_from_a_recording_is_saved_as_a_target_and_is_there_next_time(page):
    def play(formants):
        buffer = wav(pcm.encode(voice(formants, 125, 2)))
        page.set_input_files("#file", {"name": "mine.wav", "mimeType": "audio/wav", "buffer": buffer})
        expect(page.locator("#live-f2")).to_have_text(
            re.compile(rf"^({formants[1] // 100 - 1}9|{formants[1] // 100}[0-2])\d$")
        )

    page.fill("#target-name", "<b>ah1</b>")
    page.click("#save-target")
    expect(page.locator("#status")).to_contain_text("Hold a vowel")
    play((600, 1200, 2500))
    page.wait_for_timeout(500)
    page.click("#save-target")
    page.reload()
    expect(page.locator("#targets button")).to_have_text(re.compile(r"<b>ah1</b> [56]\d\d/1[12]\d\d"))
    play((300, 2200, 3000))
    assert (page.locator("#targets .hit").count(), page.evaluate(PIXELS, ["vowels", "--f2"]) > 20) == (0, True)
    play((600, 1200, 2500))
    expect(page.locator("#targets .hit")).to_have_count(1)
    page.click("#targets button")
    page.reload()
    assert page.locator("#targets button").count() == 0


def test_version_1_of_the_saved_targets_opens(page):
    page.evaluate("""localStorage["voxmend-targets"] = '{"version":1,"targets":[{"name":"i","f1":300,"f2":2300}]}'""")
    page.reload()
    expect(page.locator("#targets button")).to_contain_text("i 300/2300")


def test_recording_first_plays_nothing_until_the_microphone_is_off(page):
    page.click("#microphone")
    page.click("#record-first")
    wait_for_filled(page, 0.1)
    assert page.evaluate("loudest()") == 0
    expect(page.locator("#status")).to_contain_text("microphone is off")
    assert max(page.wait_for_timeout(400) or page.evaluate("loudest()") for _ in range(4)) > 0.05


def test_it_fits_a_phone_in_light_and_dark(page):
    page.set_viewport_size({"width": 320, "height": 640})
    backgrounds = set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("document.documentElement.scrollWidth") == 320
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2


def test_it_says_when_the_microphone_is_refused_or_the_page_is_not_secure(page, server):
    page.evaluate("() => { navigator.mediaDevices.getUserMedia = () => Promise.reject({ name: 'NotAllowedError' }); }")
    page.click("#microphone")
    page.click("#listen-live")
    expect(page.locator("#trouble")).to_contain_text("microphone was refused")
    page.goto(f"http://insecure.test:{server.port}/")
    expect(page.locator("#trouble")).to_contain_text("not secure")


def test_it_asks_for_a_key_and_says_when_the_server_is_gone(browser):
    # Not the usual page, since Chromium itself logs an error for each request to a dead server.
    with running_server("--api-keys", "sesame") as locked, browser.new_page() as page:
        locked.wait_until_ready()
        page.goto(f"http://127.0.0.1:{locked.port}/")
        page.click("#sample")
        expect(page.locator("#trouble")).to_contain_text("needs an API key")
        page.fill("#key", "sesame")
        page.click("#sample")
        expect(page.locator("#live-delay")).to_contain_text("ms")
        locked.process.kill()
        expect(page.locator("#trouble")).to_contain_text("server is gone")


def test_the_api_page_loads_nothing_from_elsewhere(page):
    page.click("text=API >> visible=true")
    for words in ("POST /v1/repair", "Websocket /v1/decode", "Message: Gap"):
        expect(page.locator("main")).to_contain_text(words)
