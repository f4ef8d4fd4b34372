"""The call's figures, pictures and controls tell the truth, also when packets are resent."""

import numpy as np
import pytest

from tests.clients.web.pages import open_file, open_part, play_for, wait_for
from tests.signals import voice, vowel

# Moves the loss, and gives the longest time for which the picture then stood still, by the audio's clock.
LONGEST_FREEZE = """async (value) => {
  const canvas = document.getElementById("waveform"), now = () => tap.context.currentTime;
  const picture = () => canvas.getContext("2d").getImageData(0, 40, canvas.width, 1).data.join();
  Object.assign(document.getElementById("loss"), { value }).dispatchEvent(new Event("input", { bubbles: true }));
  let longest = 0, last = picture(), changed = now();
  for (const end = now() + 1.2; now() < end; await new Promise((resolve) => setTimeout(resolve, 30))) {
    longest = Math.max(longest, now() - changed);
    if (last !== (last = picture())) changed = now();
  }
  return longest;
}"""
# Chooses resends. Until their delay is in force, it watches for the longest still picture and the longest silence.
PAUSES_ON_CHOOSING_RESENDS = """async () => {
  const $ = (id) => document.getElementById(id), now = () => tap.context.currentTime, x = new Float32Array(32768);
  const picture = () => $("waveform").getContext("2d").getImageData(0, 40, $("waveform").width, 1).data.join();
  Object.assign($("transport"), { value: "resent" }).dispatchEvent(new Event("input", { bubbles: true }));
  let still = 0, silent = 0, last = picture(), changed = now();
  for (const end = now() + 3.2; now() < end; await new Promise((resolve) => setTimeout(resolve, 30))) {
    still = Math.max(still, now() - changed);
    if (last !== (last = picture())) changed = now();
    tap.getFloatTimeDomainData(x);
    let run = 0;
    for (const sample of x) silent = Math.max(silent, (run = Math.abs(sample) < 1e-4 ? run + 1 : 0));
  }
  return [still, silent / tap.context.sampleRate];
}"""
# Gives pairs of the level at the loudspeaker and the F1 that is shown. Late in a loud vowel, it saves what is shown.
LEVELS_AND_FIGURES = """async () => {
  const pairs = [], x = new Float32Array(32768), now = () => tap.context.currentTime;
  let quietAt = 0;
  for (const end = now() + 4; now() < end; await new Promise((resolve) => setTimeout(resolve, 30))) {
    tap.getFloatTimeDomainData(x);
    const level = Math.max(...x.slice(-1024));
    if (level) pairs.push([level, Number(document.getElementById("live-f1").textContent) || 0]);
    if (level && level < 0.2) quietAt = now();
    if (quietAt && now() - quietAt > 0.6 && now() - quietAt < 0.85) document.getElementById("save-target").click();
  }
  return pairs;
}"""


def figure(page, name):
    return float(wait_for(page, f"#live-{name}", r"[\d.]+")[0])


def is_disabled(page, name):
    return page.evaluate("(id) => document.getElementById(id).disabled", name)


@pytest.mark.parametrize("transport", ["resent", "opus"])
def test_the_networks_loss_is_shown_beside_what_was_recovered(page, transport):
    page.click("#sample")
    page.select_option("#transport", transport)
    wait_for(page, "#live-recovered", r"0\.[4-9]|[1-9]\.")
    assert 8 <= figure(page, "loss") <= 25
    assert figure(page, "filled") < figure(page, "recovered")


def test_a_control_that_can_have_no_effect_is_disabled_with_its_reason(page):
    page.select_option("#transport", "resent")
    assert (is_disabled(page, "delay"), page.inner_text("#delay-value")) == (True, "600 ms")
    assert "time to be sent again" in page.inner_text("#reasons")
    page.select_option("#transport", "predictive")
    page.fill("#loss", "0")
    assert [is_disabled(page, name) for name in ("delay", "method", "burst")] == [False, False, True]
    wait_for(page, "#reasons", "no bursts.*only in long bursts", 0)


def test_the_waveforms_go_on_through_a_change_while_packets_are_resent(page, tmp_path):
    page.select_option("#transport", "resent")
    open_file(page, tmp_path / "a.wav", vowel(16_000, 30))
    wait_for(page, "#live-loss", "%")
    # A busy machine may stall any one try, but a fault would stall them all.
    assert any(page.evaluate(LONGEST_FREEZE, loss) < 0.4 for loss in range(20, 26))


def test_the_sound_and_the_waveforms_go_on_when_resends_are_chosen_while_it_plays(page, tmp_path):
    def longest_pause_s():
        page.select_option("#transport", "packets")
        wait_for(page, "#live-delay", r"^[12]?\d?\d ms")
        play_for(page, 1)
        pauses = page.evaluate(PAUSES_ON_CHOOSING_RESENDS)
        wait_for(page, "#live-delay", r"^[6-9]\d\d ms")
        return max(pauses)

    open_file(page, tmp_path / "a.wav", vowel(16_000, 30))
    wait_for(page, "#live-recovered", r"^0\.0")
    # A busy machine may stall any one try, but a fault would stall them all.
    assert any(longest_pause_s() < 0.35 for _ in range(4))
    wait_for(page, "#live-recovered", r"0\.[2-9]|[1-9]\.")


def test_the_formants_are_in_step_with_the_sound_while_packets_are_resent(page, tmp_path):
    loud, quiet = (voice(formants, 125, 1) for formants in ((700, 1200, 2500), (300, 2200, 2900)))
    page.select_option("#transport", "resent")
    open_part(page, "formants")
    page.fill("#target-name", "loud")
    x = np.concatenate((0.6 * loud / np.abs(loud).max(), 0.1 * quiet / np.abs(quiet).max()))
    open_file(page, tmp_path / "a.wav", np.tile(x, 15))
    wait_for(page, "#live-f1", r"\d")
    levels, f1 = np.transpose(page.evaluate(LEVELS_AND_FIGURES))
    assert np.mean((levels > 0.2) == (f1 > 500)) > 0.7  # With figures 0.55 s ahead, it is 0.45.
    assert int(wait_for(page, "#targets", r"loud (\d+)", 0)[1]) == pytest.approx(700, abs=70)


def test_the_loss_follows_a_change_smoothly(page):
    page.fill("#loss", "40")
    page.click("#sample")
    wait_for(page, "#live-loss", "%")
    play_for(page, 3)
    page.evaluate("""() => {
      const shown = document.getElementById("live-loss");
      window.losses = [parseInt(shown.textContent)];
      new MutationObserver(() => losses.push(parseInt(shown.textContent))).observe(shown, { childList: true });
    }""")
    page.fill("#loss", "0")
    wait_for(page, "#live-loss", r"^1?\d %")
    losses = page.evaluate("losses")
    assert losses[0] > 28
    assert np.abs(np.diff(losses)).max() < 15
