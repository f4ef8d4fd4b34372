import csv
import io
import re

import numpy as np
import pytest
import soundfile

from tests.clients.web.pages import (
    count,
    download,
    is_heard,
    open_file,
    open_part,
    pixels,
    play_for,
    stop,
    wait_for,
    wait_for_filled,
)
from tests.signals import rms, speech, voice, vowel
from voxmend.kernels.voicing.voice_quality import QUALITY_FRAME
from voxmend.service.files.formant_files import write_csv

TARGETS = [{"name": name, "f1": 300, "f2": 2300} for name in "iyu"]


def versions(page):
    return [page.keyboard.press(key) or soundfile.read(io.BytesIO(download(page, "#save-audio"))) for key in "123"]


def store_targets(page, targets):
    page.evaluate("(targets) => localStorage['voxmend-targets'] = JSON.stringify({ version: 1, targets })", targets)
    page.reload()
    open_part(page, "formants")


def test_a_voice_goes_from_the_microphone_to_the_ears_and_the_pictures(page):
    page.evaluate("document.getElementById('sample').focus()")
    for key in ("Tab", "Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    wait_for_filled(page, 0.6)
    assert is_heard(page)
    wait_for(page, "#live-delay", "ms")
    stop(page)
    assert min(pixels(page, "waveform", colour) for colour in ("--filled", "--lost")) > 50

    original, damaged, repaired = (x for x, _ in versions(page))
    is_lost = (damaged == 0) & (np.abs(original) > 0.01)
    assert rms(original) > 0.02
    assert 0.05 < is_lost.sum() / np.sum(np.abs(original) > 0.01) < 0.3
    np.testing.assert_array_equal(damaged[damaged != 0], original[damaged != 0])
    assert rms((repaired - original)[is_lost]) < 0.9 * rms(original[is_lost])
    open_part(page, "formants")
    assert min(pixels(page, "spectrogram", colour) for colour in ("--f1", "--f2")) > 50
    lines = download(page, "#save-csv").decode().splitlines(keepends=True)
    assert lines[0] == next(write_csv([np.zeros(0, QUALITY_FRAME)], 0))
    assert 300 < np.median([float(row["f1"]) for row in csv.DictReader(lines) if row["voiced"] == "1"]) < 800


def test_the_tracts_length_and_the_clarity_stand_beside_the_pitch(page, tmp_path):
    open_part(page, "formants")
    open_file(page, tmp_path / "a.wav", voice((500, 1500, 2500), 125, 4))
    wait_for(page, "#live-tract", r"17\.[3-7]")
    wait_for(page, "#live-pitch", "125")
    assert float(page.inner_text("#live-clarity")) > 15


def test_a_file_plays_under_other_conditions_and_its_name_stays_text(page, tmp_path):
    open_file(page, tmp_path / "<img src=x>=1+1.wav", vowel(16_000, 30))
    wait_for(page, "#status", re.escape("<img src=x>=1+1.wav"))
    page.select_option("#method", "classic")
    page.select_option("#transport", "predictive")
    page.fill("#loss", "40")
    page.fill("#burst", "3")
    wait_for_filled(page, 0.8)
    open_part(page, "formants")
    wait_for(page, "#live-f2", r"^(11[4-9]|12[0-5])\d$")
    assert pixels(page, "vowels", "--accent") > 20
    assert count(page, "#status img") == 0


@pytest.mark.parametrize("transport", ["opus", "predictive"])
def test_the_damaged_lane_marks_its_own_gaps(page, transport, tmp_path):
    page.select_option("#transport", transport)
    page.fill("#loss", "30")
    open_file(page, tmp_path / "a.wav", vowel(16_000, 30))
    wait_for(page, "#live-loss", "%")
    play_for(page, 4)
    stop(page)
    script = """() => {
      const canvas = document.getElementById("waveform"), row = Math.round(4 * devicePixelRatio);
      const { data } = canvas.getContext("2d").getImageData(0, row, canvas.width, 1);
      return data.filter((opacity, n) => n % 4 === 3 && opacity > 19).length / canvas.width;
    }"""
    damaged, rate = versions(page)[1]
    assert page.evaluate(script) == pytest.approx(np.mean(damaged[-4 * rate :] == 0), abs=0.06)


def test_a_file_of_two_hours_plays_at_once(page, tmp_path):
    soundfile.write(tmp_path / "a.mp3", speech(16_000, 4), 16_000, bitrate_mode="CONSTANT", compression_level=0.6)
    frames = (tmp_path / "a.mp3").read_bytes()
    page.evaluate("() => { BaseAudioContext.prototype.decodeAudioData = undefined; }")  # It would take gigabytes.
    open_file(page, tmp_path / "long.mp3", 1800 * frames)
    wait_for(page, "#status", "Playing")
    assert is_heard(page)


def test_the_vowel_that_is_shown_is_saved_and_is_there_next_time(page, tmp_path):
    open_part(page, "formants")
    page.fill("#target-name", "<b>ah1</b>")
    page.click("#save-target")
    wait_for(page, "#status", "Hold a vowel")
    shown = None
    while not shown:
        page.click("#sample")
        wait_for(page, "#status", "Playing")
        play_for(page, 1)
        wait_for(page, "#live-f1", r"\d")
        stop(page)
        shown = re.fullmatch(r"\d+/\d+", "/".join(page.inner_text(f"#live-f{n}") for n in (1, 2)))
    page.click("#save-target")
    page.reload()
    assert page.inner_text("#targets button") == f"<b>ah1</b> {shown[0]} ×"


def test_version_1_of_the_saved_targets_opens_and_lights_up(page, tmp_path):
    store_targets(page, [{"name": "i", "f1": 300, "f2": 2200}, {"name": "a", "f1": 600, "f2": 1200}])
    assert page.inner_text("#targets button") == "i 300/2200 ×"
    open_file(page, tmp_path / "a.wav", voice((600, 1200, 2500), 125, 8))
    wait_for(page, "#targets .hit", "^a ")
    assert (count(page, "#targets .hit"), pixels(page, "vowels", "--f2") > 20) == (1, True)


def test_each_change_to_the_targets_is_one_and_can_be_undone(page, tmp_path):
    store_targets(page, TARGETS)
    page.click("#targets button", click_count=2)
    assert (count(page, "#targets button"), page.inner_text("#status")) == (2, "Removed “i”.")
    open_file(page, tmp_path / "a.wav", vowel(16_000, 30))
    wait_for(page, "#live-f1", r"\d")
    page.fill("#target-name", "y")
    page.click("#save-target", click_count=2)
    wait_for(page, "#status", "Replaced “y”")
    for _ in range(2):
        page.click("#undo")
    assert page.evaluate("JSON.parse(localStorage['voxmend-targets']).targets") == TARGETS


def test_with_storage_blocked_targets_last_until_the_page_closes(page, tmp_path):
    page.add_init_script("Object.defineProperty(window, 'localStorage', { get() { throw new DOMException(); } });")
    page.reload()
    open_part(page, "formants")
    open_file(page, tmp_path / "a.wav", vowel(16_000, 30))
    wait_for(page, "#live-f1", r"\d")
    page.fill("#target-name", "a")
    page.keyboard.press("Enter")
    wait_for(page, "#status", "will forget it")
    assert count(page, "#targets button") == 1


def test_a_recording_is_silent_while_it_is_made_and_outlives_stop(page):
    page.click("#microphone")
    page.click("#record-first")
    wait_for_filled(page, 0.1)
    assert page.evaluate("loudest()") == 0
    wait_for(page, "#status", "microphone is off")
    assert is_heard(page)
    page.click("#stop")
    page.evaluate("() => { tap = undefined; }")
    page.click("#replay")
    assert is_heard(page)


def test_back_from_the_api_page_shows_the_true_state(page):
    page.fill("#loss", "40")
    page.click("#sample")
    wait_for(page, "#live-delay", "ms")
    page.goto(page.evaluate("document.querySelector('footer a').href"))
    page.go_back()
    wait_for(page, "#status", "Stopped|^$")
    page.wait_for_timeout(500)
    assert page.inner_text("#loss-value") == page.evaluate("document.getElementById('loss').value") + " %"
    assert page.inner_text("#trouble") == ""


def test_on_a_phone_it_fits_and_the_message_and_stop_stay_in_sight(page, tmp_path):
    page.set_viewport_size({"width": 320, "height": 640})
    open_part(page, "formants")
    page.fill("#target-name", "a")
    page.click("#save-target")
    wait_for(page, "#status", "Hold a vowel")
    tops = page.evaluate("['status', 'stop'].map((id) => document.getElementById(id).getBoundingClientRect().top)")
    assert (page.evaluate("scrollY") > 300, min(tops) >= 0) == (True, True)
    page.evaluate("document.querySelectorAll('dd').forEach((one) => (one.textContent = '4888'))")
    script = """[...document.querySelectorAll("html, section, dl, dl div")]
      .filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.innerText)"""
    assert page.evaluate(script) == []


@pytest.mark.parametrize("width", [320, 730, 1000, 1280])
def test_the_menus_are_as_wide_as_their_entries(page, width):
    page.set_viewport_size({"width": width, "height": 640})
    script = """[...document.querySelectorAll("select")].filter((menu) => menu.offsetWidth).map((menu) => {
      const free = document.body.appendChild(menu.cloneNode(true));
      free.style = `position: absolute; padding: 0 6px; font-size: ${getComputedStyle(menu).fontSize}`;
      return menu.offsetWidth - free.offsetWidth;
    })"""
    assert min(page.evaluate(script)) >= 0
    open_part(page, "late")
    assert min(page.evaluate(script)) >= 0


def test_the_formants_labels_have_enough_contrast_in_light_and_dark(page):
    def luminance(colour):
        digits = colour.strip("#") if len(colour) == 7 else "".join(2 * digit for digit in colour[1:])
        parts = np.array(list(bytes.fromhex(digits))) / 255
        return np.where(parts > 0.04045, ((parts + 0.055) / 1.055) ** 2.4, parts / 12.92) @ (0.2126, 0.7152, 0.0722)

    script = """(names) => [...document.styleSheets[0].cssRules].flatMap((rule) => [...(rule.cssRules ?? []), rule])
      .filter((rule) => rule.selectorText === ":root")
      .map(({ style }) => names.map((name) => style.getPropertyValue(name).trim()))"""
    schemes = page.evaluate(script, ["--card", "--f1", "--f2", "--f3", "--f4"])
    assert len({card for card, *_ in schemes}) == 2
    for card, *labels in (0.05 + np.array(list(map(luminance, colours))) for colours in schemes):
        assert min(max(card / label, label / card) for label in labels) >= 4.5
