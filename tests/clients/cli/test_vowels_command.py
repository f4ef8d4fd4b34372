import csv
import io
import os
import re
import shutil
import subprocess
from pathlib import Path
from unittest import mock

import matplotlib.image
import numpy as np
import pytest
import soundfile

from tests.signals import voice, whisper
from tests.textgrids import short_text
from voxmend import measure_vowels, track_formants
from voxmend.clients.cli import main
from voxmend.service.files import textgrid

CLOSE, OPEN = voice((300, 2200, 3000), 120), voice((850, 1250, 2800), 210)
TIERS = [
    ("words", [(0, 0.6, "=1+1"), (0.6, 1.2, 'a, "b"')]),
    ("phones", [(0.1, 0.5, "ɛ"), (0.5, 0.7, "t"), (0.7, 1.1, "AA1")]),
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, x=None, tiers=TIERS, grid=None):
    for path in (Path(name), grid_path := Path(grid or Path(name).with_suffix(".TextGrid"))):
        path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(name, np.r_[CLOSE, OPEN] if x is None else x, 16_000)
    grid_path.write_text(short_text(tiers, 1.2), "utf-8")


def run(command, capsys):
    status, (out, err) = main(["vowels", *command.split()]), capsys.readouterr()
    return status, list(csv.DictReader(io.StringIO(out))), err


def f2s(rows):
    return pytest.approx([float(row["f2_50"]) for row in rows], rel=0.04)


def test_a_folder_becomes_a_table_and_a_chart_and_a_bad_file_is_named(capsys):
    for name in ("in/b.2.wav", "in/s1/a.flac", "in/bad.wav", "in/noise.wav"):
        save(name)
    for name in ("in/bad.TextGrid", "in/noise.wav", "in/._b.2.wav", "in/alone.TextGrid"):
        Path(name).write_text("junk")
    status, _, err = run("in -o out.csv --plot", capsys)
    assert (status, [name for name in ("bad.TextGrid", "noise.wav", "alone", "3 of 5") if name not in err]) == (1, [])
    assert (
        Path("out.csv")
        .read_bytes()
        .startswith(b"\xef\xbb\xbffile,speaker,tier,label,word,start,end,f1_20,f1_50,f1_80,f2_20")
    )
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text("utf-8-sig"))))
    assert [(row["file"], row["label"], row["word"]) for row in rows[1:3]] == [
        ("b.2.wav", "AA1", 'a, "b"'),
        ("s1/a.flac", TIERS[1][1][0][2], "'=1+1"),
    ]
    assert f2s(rows) == [2200, 1250] * 2
    assert np.mean(np.ptp(matplotlib.image.imread("out.png")[:, :, :3], axis=2) > 0.3) > 0.0001


def test_an_aligners_output_folder_with_a_speaker_on_each_channel(capsys):
    tiers = [
        (f"{speaker} - {kind}", [(0.1, 0.5, label)])
        for speaker, label in (("B", "AA1"), ("A", "IY1"))
        for kind in ("words", "phones")
    ]
    tiers[0][1][0], tiers[1][1][0] = [(0.7, 1.1, "AA1")] * 2
    x = np.column_stack((np.r_[CLOSE, 0.05 * OPEN], np.r_[0.05 * CLOSE, OPEN]))
    save("corpus/talk/a.wav", x, tiers, "aligned/talk/a.TextGrid")
    status, rows, err = run("corpus --textgrids aligned --points 50,75", capsys)
    assert (status, [row["speaker"] for row in rows], f2s(rows)) == (0, ["B", "A"], [1250, 2200])
    assert (column(rows, "channel"), "warning" in err) == (["2", "1"], False)
    assert "f1_75" in rows[0]


def test_two_speakers_at_once_need_a_channel(capsys):
    save("a.wav", np.column_stack([0.05 * x / x.std() for x in (CLOSE, OPEN)]), [("phones", [(0.1, 0.5, "a")])])
    status, rows, err = run("a.wav", capsys)
    assert (status, rows, "different voices" in err, "--channel" in err) == (1, [], True, True)
    assert [f2s(run(f"a.TextGrid --channel {n}", capsys)[1]) for n in (1, 2)] == [[2200], [1250]]


@pytest.mark.parametrize("own", [0, 1])
@pytest.mark.parametrize(("bleed", "gain"), [(0, 1), (0.3, 1), (0.2, 8)])
def test_a_lone_tier_gets_its_speakers_channel_however_loud_the_other_is(own, bleed, gain, capsys):
    """The other speaker overlaps the second vowel, and then talks on."""
    other, pause = voice((600, 900, 2500), 170), np.zeros(len(CLOSE))
    first, second = np.r_[OPEN, CLOSE, pause, pause], np.r_[pause, other, other, other]
    x = 0.1 * np.column_stack((first + 0.03 * second, gain * (second + bleed * first)))
    save("a.wav", np.roll(x, own, axis=1), [("phones", [(0.1, 0.5, "a"), (0.7, 1.1, "i")])])
    _, rows, err = run("a.wav", capsys)
    assert (f2s(rows), column(rows, "channel"), "warning" in err) == ([1250, 2200], [str(own + 1)] * 2, False)


@pytest.mark.parametrize("second", [np.zeros_like, np.negative, lambda x: np.roll(x, 25)])
def test_one_voice_in_stereo_is_measured_as_in_mono(second, capsys):
    x = np.r_[CLOSE, OPEN]
    save("a.wav", np.column_stack((second(x), x)))
    status, rows, err = run("a.wav", capsys)
    assert (status, f2s(rows), "warning" in err) == (0, [2200, 1250], False)


@pytest.mark.parametrize("start", [0.015, 0.5, 731.25, -0.5])
def test_a_part_extracted_with_its_times_preserved_is_measured_from_its_start(start, capsys):
    save("a.wav")
    phones = [(start + 0.1, start + 0.5, "i"), (start + 0.7, start + 1.1, "a")]
    Path("a.TextGrid").write_text(short_text([("phones", phones)], start + 1.2, start))
    rows = run("a.wav", capsys)[1]
    assert (f2s(rows), float(rows[0]["start"])) == ([2200, 1250], pytest.approx(start + 0.1))


def test_a_textgrid_of_part_of_a_sound_keeps_its_times_and_one_that_fits_nowhere_is_refused(capsys):
    save("a.wav")
    Path("a.TextGrid").write_text(short_text([("phones", [(0.7, 1.1, "a")])], 1.2, 0.6))
    assert f2s(run("a.wav", capsys)[1]) == [1250]
    Path("a.TextGrid").write_text(short_text([("phones", [(0.7, 1.1, "a")])], 2.5, 0.6))
    status, rows, err = run("a.wav", capsys)
    assert (status, rows, "runs from 0.6 to 2.5 s" in err) == (1, [], True)


def test_maus_gives_sampa_phones_with_their_words(capsys):
    words, spoken = ([(0, 0.2, first), (0.2, 0.6, second)] for first, second in (("a", "Immen"), ("a", "I m @ n")))
    save("a.wav", tiers=[("ORT-MAU", words), ("KAN-MAU", spoken), ("MAU", in_turn("? a I m @ n <p:>"))])
    _, rows, err = run("a.wav", capsys)
    assert [(row["tier"], row["label"], row["word"], row["overlap"]) for row in rows] == [
        ("MAU", "a", "a", "0"),
        ("MAU", "I", "Immen", "0"),
        ("MAU", "@", "Immen", "0"),
    ]
    assert "warning" not in err


def test_an_interval_of_no_length_does_not_hide_the_next(capsys):
    save("a.wav", tiers=[("phones", [(0, 0.1, "t"), (0.1, 0.1, ""), (0.1, 0.5, "i")])])
    rows = run("a.wav", capsys)[1]
    assert (f2s(rows), column(rows, "previous_phone")) == ([2200], ["t"])


def test_windows_1252_is_refused_for_its_encoding_and_read_when_that_is_named(capsys):
    save("a.wav")
    tiers = [("words", [(0, 1.2, "l\u2019œuf")]), ("phones", [(0.1, 0.5, "œ"), (0.7, 1.1, "a")])]
    Path("a.TextGrid").write_text(short_text(tiers, 1.2), "cp1252")
    status, rows, err = run("a.wav", capsys)
    assert (status, rows, "not UTF-8" in err) == (1, [], True)
    row = run("a.wav --encoding windows-1252", capsys)[1][0]
    assert (row["label"], row["word"]) == ("œ", "l\u2019œuf")


def test_each_textgrid_is_parsed_once(capsys):
    for name in ("in/a.wav", "in/b.wav"):
        save(name)
    with mock.patch.object(textgrid, "parse", wraps=textgrid.parse) as parse:
        assert (len(run("in", capsys)[1]), parse.call_count) == (4, 2)


def test_every_vowel_above_silence_is_measured_and_what_is_left_empty_is_counted(capsys):
    x = np.r_[whisper((936, 1551, 2815)), np.random.default_rng(0).integers(0, 2, 8000) / 32768]
    save("a.wav", x, [("phones", [(0.1, 0.9, "a"), (1.1, 1.4, "a"), (3, 4, "a")])], "other.TextGrid")
    _, (row, *empty), err = run("a.wav other.TextGrid", capsys)
    assert [float(row[f"f{n}_50"]) for n in (1, 2, 3)] == pytest.approx([936, 1551, 2815], rel=0.08)
    assert (row["pitch"], row["voiced_fraction"], [one["f1_50"] for one in empty]) == ("", "0.000", ["", ""])
    assert "1 intervals lie outside" in err
    assert "1 intervals are silent" in err
    assert run("a.wav other.TextGrid --whisper", capsys)[1][1]["f1_50"]


def in_turn(labels, start=0.0):
    return [
        (round(start + 0.1 * n, 1), round(start + 0.1 * n + 0.1, 1), one) for n, one in enumerate(labels.split(" "))
    ]


def column(rows, name):
    return [row[name] for row in rows]


def test_a_row_tells_its_context_and_whether_another_speaker_overlaps_it(capsys):
    words = [(0, 0.2, "the"), (0.2, 0.5, "cat"), (0.5, 0.6, ""), (0.6, 0.8, "is")]
    other = ("B - words", [(0, 0.3, "sil"), (0.35, 0.6, "mhm")])
    save("a.wav", tiers=[("A - words", words), ("A - phones", in_turn("DH AH0 K AE1 T  IH2 Z")), other])
    names = ["id", "vowel", "stress", "previous_phone", "next_phone", "previous_word", "next_word", "overlap"]
    assert [[row[name] for name in names] for row in run("a.wav", capsys)[1]] == [
        ["1", "AH", "0", "DH", "K", "", "cat", "0"],
        ["2", "AE", "1", "K", "T", "the", "", "1"],
        ["3", "IH", "2", "", "Z", "", "", "0"],
    ]


@pytest.mark.parametrize(
    ("labels", "vowels", "stresses"),
    [
        ("\u02c8a t i \u02cco", ["a", "i", "o"], ["1", "0", "2"]),
        ("a t i", ["a", "i"], ["", ""]),
        ("m a1 m a3", ["a1", "a3"], ["", ""]),
    ],
)
def test_stress_is_told_from_tone_and_from_no_marking(labels, vowels, stresses, capsys):
    save("a.wav", tiers=[("phones", in_turn(labels))])
    rows = run("a.wav", capsys)[1]
    assert (column(rows, "vowel"), column(rows, "stress")) == (vowels, stresses)


@pytest.mark.parametrize(
    ("flag", "speakers"),
    [
        ("", ["ch1", "s2"]),
        ("top-folder", ["s1", "s2"]),
        ("file", ["ab1", "cd2"]),
        ("2", ["ab", "cd"]),
        ("tier", ["", ""]),
    ],
)
def test_the_speaker_comes_from_the_folder_or_as_asked(flag, speakers, capsys):
    for name in ("in/s1/ch1/ab1.wav", "in/s2/cd2.wav"):
        save(name, tiers=[("phones", [(0.1, 0.5, "a")])])
    assert column(run(f"in --speaker {flag or 'auto'}", capsys)[1], "speaker") == speakers


def test_linked_folders_are_followed_once_and_a_broken_link_is_named(capsys):
    for name in ("corpus/s1/a.wav", "elsewhere/x/a.wav"):
        save(name, tiers=[("phones", [(0.1, 0.5, "a")])])
    links = {
        "corpus/s2": "../elsewhere/x",
        "corpus/alias": "s1",
        "corpus/s1/up": "../..",
        "elsewhere/x/back": "../../corpus",
    }
    for link, target in {**links, "corpus/s3": "gone"}.items():
        Path(link).symlink_to(target)
    status, rows, err = run("corpus", capsys)
    assert (status, column(rows, "speaker"), "s3" in err) == (1, ["s1", "s2"], True)


@pytest.mark.parametrize(("tiers", "intervals"), [(2, 4), (1, 8), (1, 4)])
def test_counts_that_are_too_small_lose_nothing_and_warn_once(tiers, intervals, capsys):
    text = short_text([("words", [(0, 1.2, "w")]), ("phones", in_turn("t a t i t o t u"))], 1.2)
    text = text.replace("<exists>\n2\n", f"<exists>\n{tiers}\n").replace("1.2\n8\n", f"1.2\n{intervals}\n")
    for name in "abc":
        save(f"in/{name}.wav")
        Path(f"in/{name}.TextGrid").write_text(text)
    status, rows, err = run("in", capsys)
    assert (status, column(rows, "label"), err.count("warning"), "in 3 files" in err) == (0, [*"aiou"] * 3, 1, True)


@pytest.mark.parametrize(
    ("labels", "missed"),
    [
        ("k { t s $ d i", "$ (1)"),
        ("m a1 zh ang4", "ang4"),
    ],
)
def test_labels_of_another_alphabet_get_a_warning(labels, missed, capsys):
    save("a.wav", tiers=[("segments", in_turn(labels))])
    (warning,) = [line for line in run("a.wav", capsys)[2].splitlines() if "warning" in line]
    assert missed in warning
    assert "--vowels" in warning


def test_the_alphabet_is_the_corpuss_and_the_labels_are_summed_up(capsys):
    save("in/a.wav", tiers=[("phones", in_turn("y uw"))])
    save("in/b.wav", tiers=[("phones", in_turn("hh ih v sil"))])
    _, rows, err = run("in", capsys)
    assert column(rows, "label") == ["uw", "ih"]
    assert err.splitlines() == [
        "voxmend: taken for vowels, 2: uw (1) ih (1)",
        "voxmend: left out, 4: y (1) hh (1) v (1) sil (1)",
    ]


def test_the_long_table_has_the_wide_ones_values(capsys):
    save("a.wav")
    _, wide, _ = run("a.wav --tracks long.csv", capsys)
    long = list(csv.DictReader(io.StringIO(Path("long.csv").read_text("utf-8-sig"))))
    assert [(row["id"], row["prop_time"], row["F2"], row["B1"]) for row in long] == [
        (row["id"], f"0.{point // 10}", row[f"f2_{point}"], row[f"bandwidth1_{point}"])
        for row in wide
        for point in (20, 50, 80)
    ]
    assert run("a.wav --tracks", capsys)[1] == long


def test_voice_quality_is_the_median_of_a_vowels_frames_in_both_tables_and_the_library(capsys):
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(CLOSE))
    x, intervals = np.r_[CLOSE, CLOSE + noise], [(0.1, 0.5, "i"), (0.7, 1.1, "i"), (5, 6, "i")]
    save("a.wav", x, [("phones", intervals)])
    names = ["cpp_db", "hnr_db", "h1_h2_db", "tract_cm"]
    (clear, breathy, outside), long = (run(f"a.wav --voice-quality {flag}", capsys)[1] for flag in ("", "--tracks"))
    frames = track_formants(x, 16_000, voice_quality=True)[10:50]
    table = measure_vowels(x, 16_000, intervals, voice_quality=True)
    for name in names:
        assert [float(clear[name]), table[name][0]] == pytest.approx([np.median(frames[name])] * 2, abs=0.1)
        assert (long[0][name], outside[name]) == (clear[name], "")
    assert [float(clear[name]) > float(breathy[name]) + 3 for name in names[:2]] == [True, True]
    assert list(clear) == [*run("a.wav", capsys)[1][0], *names]


def test_the_second_pass_compares_a_vowel_across_a_speakers_files(capsys):
    for name in "abcdefgh":
        save(
            f"in/s1/{name}.wav",
            OPEN if name == "c" else CLOSE,
            [("phones", [(0.1, 0.3, "i"), (0.3, 0.5, "i")][: 1 + (name != "c")])],
        )
    _, rows, err = run("in", capsys)
    assert [(row["file"], row["doubt"].split()[0]) for row in rows if row["doubtful"] == "1"] == [
        ("s1/c.wav", "outlier")
    ]
    assert "0 of 15 vowels were chosen again, and 1 are doubtful" in err


def test_the_chart_has_a_panel_for_each_speaker_with_the_stressed_vowels(capsys, monkeypatch):
    panels = []

    def note(figure, *_, **__):
        panels.append([(axes.get_title("left"), [text.get_text() for text in axes.texts]) for axes in figure.axes])

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", note)
    for speaker in ("s1", "$s2$"):
        save(f"in/{speaker}/a.wav", tiers=[("phones", [(0.1, 0.5, "IY0"), (0.7, 1.1, "AA1")])])
    run("in --plot", capsys)
    run("in/s1 --plot --plot-unstressed", capsys)
    assert panels == [[("$s2$ (1)", ["AA"]), ("s1 (1)", ["AA"])], [("s1 (2)", ["IY", "AA"])]]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize(
    "labels",
    ["IY1 T IY0 IY1 T T T AA1 T AA1 AH0", "i: t I t t t t a t @"],
    ids=["ARPAbet with stress", "SAMPA without"],
)
def test_the_manuals_r_example_reads_and_plots_both_tables(labels, capsys):
    for speaker in ("s1", "s2"):
        save(f"corpus/{speaker}/a.wav", tiers=[TIERS[0], ("phones", in_turn(labels, 0.1))])
    manual = (Path(__file__).parents[3] / "docs/vowels.md").read_text()
    assert run("corpus --output vowels.csv --tracks tracks.csv", capsys)[0] == 0
    checks = 'stopifnot(names(vowels)[1] == "file", is.numeric(tracks$F1), all(tracks$id %in% 1:12), nrow(vowels) == 8)'
    checks += "\nstopifnot(is.finite(c(vowels$z1, vowels$z2)), nrow(tracks) == 24)"
    Path("example.R").write_text(re.search(r"```r\n(.*?)```", manual, re.DOTALL)[1] + checks)
    subprocess.run(["Rscript", "example.R"], check=True, env={**os.environ, "LC_ALL": "C.UTF-8"})
    for name in ("space.png", "tracks.png"):
        assert np.mean(np.ptp(matplotlib.image.imread(name)[:, :, :3], axis=2) > 0.3) > 0.0001


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("missing", "missing"),
        ("empty", "no TextGrid"),
        ("a.wav --tier 7 -o out.csv", "no tier '7'"),
        ("a.wav --vowels q -o out.csv --plot", "no vowel was measured"),
        ("a.wav --points 0.2 0.5", "percentages"),
        ("a.wav --points 120", "percent"),
        ("a.wav -o a.TextGrid", ".csv"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(command, words, capsys):
    save("a.wav")
    Path("empty").mkdir()
    before = set(Path().iterdir())
    status, _, err = run(command, capsys)
    assert (status, words in err, set(Path().iterdir())) == (1, True, before)
