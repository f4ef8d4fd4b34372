import csv
import io
import re
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from tests.browser import CHROMIUM, chromium
from tests.signals import voice
from tests.textgrids import short_text
from voxmend.clients.cli import main
from voxmend.service.jobs.vowels import review

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

HTML = ['</script><img src=x onerror="document.title=1">', "<!--<script>", "<b>&amp;</b>$style", 'a\n"b",\u2028']
VOWELS = {
    "i": (300, 2250, 3000),
    "e": (480, 1900, 2600),
    "a": (780, 1300, 2600),
    "o": (520, 880, 2500),
    "u": (330, 800, 2300),
}
COUNT, TOKEN_S, ODD_ROW = 5000, 0.05, 1234
# Notes what is sent to the loudspeaker.
LISTENER = """
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when, offset, seconds) {
  const first = Math.round(offset * 16000);
  window.heard = [...this.buffer.getChannelData(0).slice(first, first + Math.round(seconds * 16000))];
  start.call(this, when, offset, seconds);
};"""


def write_corpus(folder, count):
    """One vowel is labelled with HTML, and one token is another vowel than its label says."""
    random = np.random.default_rng(0)
    sounds = {
        label: [voice(np.array(hertz) * random.normal(1, 0.03, 3), 120, TOKEN_S) for _ in range(20)]
        for label, hertz in VOWELS.items()
    }
    spoken = [list(VOWELS)[n // 4 % len(VOWELS)] for n in range(count)]
    labels = [{"o": "<b>"}.get(label, label) for label in spoken]
    if count >= ODD_ROW:
        labels[ODD_ROW - 1] = "i"
    x = np.concatenate([sounds[label][random.integers(20)] for label in spoken])
    phones = [(n * TOKEN_S, (n + 1) * TOKEN_S, label) for n, label in enumerate(labels)]
    words = [(start, end, HTML[(n + 3) % len(HTML)]) for n, (start, end, _) in enumerate(phones)]
    soundfile.write(folder / "<u>.wav", x, 16_000)
    tiers = [("<i>S - words", words), ("<i>S - phones", phones)]
    (folder / "<u>.TextGrid").write_text(short_text(tiers, count * TOKEN_S), "utf-8")
    outputs = ["-o", str(folder / "<s>.csv"), "--review", str(folder / "review.html")]
    assert main(["vowels", str(folder), *outputs, "--vowels", *dict.fromkeys(labels)]) == 0
    return x


def rows_of(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    return folder, write_corpus(folder, COUNT), rows_of(folder / "<s>.csv")


@pytest.fixture(scope="module")
def browser(corpus):
    with chromium(corpus[0] / "<u>.wav") as opened:
        yield opened


@pytest.fixture
def page(browser, corpus):
    with browser.new_context(viewport={"width": 1400, "height": 800}, offline=True) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))
        page.add_init_script(LISTENER)
        page.goto((corpus[0] / "review.html").as_uri())
        yield page
        assert faults == []


def open_row(page):
    return int(re.match(r"Row (\d+)", page.locator("#source").text_content())[1])


def test_the_doubtful_come_first_and_labels_stay_text(page, corpus):
    rows = corpus[2]
    doubtful = {int(row["id"]) for row in rows if row["doubtful"] == "1"}
    assert ODD_ROW in doubtful
    expect(page.locator("#summary")).to_have_text(f"<s>: 5,000 vowels, {len(doubtful)} doubtful, 0 struck out")
    listed = [
        int(name[4:])
        for name in page.get_by_role("listbox").get_by_role("option").evaluate_all("rows => rows.map(row => row.id)")
    ]
    assert set(listed[: len(doubtful)]) <= doubtful
    assert len(listed) < 40
    page.select_option("#vowel", label="<b>")
    page.select_option("#speaker", label="<i>S")
    page.locator("#rows div").first.click()
    words = set()
    for _ in range(12):
        words.add(word := rows[open_row(page) - 1]["word"])
        assert page.locator("#name").text_content() == f"<b> in “{word}”"
        page.keyboard.press("ArrowDown")
    assert words == {word.strip() for word in HTML}
    assert (page.locator("img, b, i, u, s").count(), page.title()) == (0, "Review vowels")


def test_a_point_shows_its_spectrogram_and_plays_its_own_sound(page, corpus):
    _, x, rows = corpus
    page.select_option("#vowel", label="a")
    across, down = page.evaluate("dots.at(-1).at")
    page.locator("#chart").click(position={"x": across, "y": down})
    heard = np.array(page.wait_for_function("() => window.heard").json_value())
    row = rows[open_row(page) - 1]
    assert (row["label"], float(row["f1_50"])) == (
        "a",
        pytest.approx(float(rows[page.evaluate("dots.at(-1).token.id") - 1]["f1_50"]), rel=0.01),
    )
    first = round(16_000 * float(row["start"]))
    assert np.corrcoef(heard, x[first : first + round(16_000 * TOKEN_S)])[0, 1] > 0.999
    assert (
        abs(int(page.locator("#values tr").nth(2).locator("td").first.text_content().split()[0]) - float(row["f1_50"]))
        <= 0.55
    )

    picture = matplotlib.image.imread(io.BytesIO(page.locator("#spectrogram").screenshot()))[6:-22, :, :3]
    middle = picture[:, (picture.shape[1] + 40) // 2 :][:, 7:11].mean(axis=1)
    hertz = np.linspace(5500, 0, len(middle))
    is_f1_track = (middle[:, 0] - middle[:, 1] > 0.4) & (middle[:, 2] > middle[:, 1])
    assert hertz[is_f1_track].mean() == pytest.approx(float(row["f1_50"]), abs=50)
    at_f2, in_valley = (np.median(middle[np.abs(hertz - place) < 150]) for place in (float(row["f2_50"]), 2000))
    assert at_f2 < in_valley - 0.1


def test_what_is_struck_out_outlasts_a_reload_and_is_not_saved(page, corpus):
    struck = []
    for _ in range(3):
        struck.append(open_row(page))
        page.keyboard.press("x")
        page.keyboard.press("ArrowDown")
    page.reload()
    page.select_option("#kind", "struck")
    expect(page.locator("#shown")).to_have_text("3 shown")
    struck.remove(open_row(page))
    page.get_by_role("button", name="Keep").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Save the table").click()
    assert download.value.path().read_bytes().startswith(b"\xef\xbb\xbffile,")
    assert rows_of(download.value.path()) == [row for row in corpus[2] if int(row["id"]) not in struck]


def test_past_its_limit_the_page_has_every_row_and_says_which_have_no_sound(browser, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(review, "MOST_SOUND_MB", 0.02)
    write_corpus(tmp_path, 20)
    assert "lacks the sound of" in capsys.readouterr().err
    with browser.new_page() as page:
        page.goto((tmp_path / "review.html").as_uri())
        page.select_option("#vowel", label="u")
        page.locator("#rows div").last.click()
        expect(page.locator("#notes")).to_contain_text("no room for its sound")
        expect(page.locator("#summary")).to_contain_text("20 vowels")
