"""The page opens on one thing, offers its three parts, and keeps the reader's place."""

import pytest

from tests.clients.web.pages import count, is_heard, open_part, pixels, wait_for
from tests.clients.web.picture import take_picture
from tests.server import wait_until

# Keeps each sound that is played.
RECORDER = """() => {
  const start = AudioBufferSourceNode.prototype.start;
  window.sounds = [];
  AudioBufferSourceNode.prototype.start = function () {
    sounds.push(this.buffer.getChannelData(0));
    start.call(this, 0, 0, 2);
  };
}"""


def visible_controls(page):
    return page.evaluate("""[...document.querySelectorAll("button, input, select")]
      .filter((one) => one.checkVisibility({ visibilityProperty: true })).map((one) => one.id)""")


def test_one_press_plays_a_broken_voice_and_then_the_same_voice_repaired(page, server):
    page.goto(f"http://127.0.0.1:{server.port}/demo")
    assert visible_controls(page) == ["hear-both", "open-call", "open-late", "open-formants"]
    wait_until(lambda: min(pixels(page, "opening-waveform", colour) for colour in ("--lost", "--filled")) > 50, 60)
    page.evaluate(RECORDER)
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    assert is_heard(page)
    wait_for(page, "#status", "Next, try a lossy call")
    lost, changed = page.evaluate("""() => {
      const [broken, repaired] = sounds, share = (test) => broken.filter(test).length / broken.length;
      return [share((x, n) => !x && repaired[n]), share((x, n) => x && Math.abs(x - repaired[n]) > 1e-3)];
    }""")
    assert lost == pytest.approx(0.2, abs=0.05)  # as the page says
    assert changed < 0.05


def test_one_part_is_open_at_a_time_and_a_reload_keeps_it(page):
    for name, control in {"late": "hear-paced", "formants": "save-target", "call": "loss"}.items():
        open_part(page, name)
        page.reload()
        assert {"hear-paced", "save-target", "loss"} & set(visible_controls(page)) == {control}
        assert count(page, "[aria-expanded=true]") == 1


@pytest.mark.parametrize("width", [320, 1280])
def test_stop_leaves_the_page_and_the_keyboard_where_they_are(page, width):
    page.set_viewport_size({"width": width, "height": 400})
    page.click("#sample")
    wait_for(page, "#status", "Playing")
    place = page.evaluate("(scrollTo(0, 1e5), scrollY)")
    assert place > 400
    page.click("#stop")
    wait_for(page, "#status", "Stopped")
    assert page.evaluate("[scrollY, document.activeElement.id]") == [place, "stop"]
    page.keyboard.press("Escape")
    assert (page.evaluate("[scrollY, document.activeElement.id]"), page.inner_text("#status")) == (
        [place, "sample"],
        "",
    )


def test_a_microphone_that_is_only_watched_is_never_played_back(page):
    open_part(page, "formants")
    page.click("#microphone")
    wait_for(page, "#live-f1", r"\d")
    assert page.evaluate("loudest()") == 0
    open_part(page, "call")
    wait_for(page, "#status", "Stopped")


@pytest.mark.parametrize("browser", ["Chromium"], indirect=True)
def test_the_readmes_picture_can_be_made(browser, server, tmp_path):
    take_picture(browser, server, tmp_path / "demo.png")
    assert (tmp_path / "demo.png").stat().st_size > 100_000
