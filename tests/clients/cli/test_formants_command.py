import csv
import io
import json
from pathlib import Path

import matplotlib.image
import numpy as np
import parselmouth
import pytest
import soundfile
from parselmouth.praat import call

from tests.signals import speech, track, voice, whisper
from voxmend import track_formants
from voxmend.clients.cli import main

X = speech(16_000, 2)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other").mkdir()
    for name in ("a.wav", "$\\b{$ 声.flac", "other/a.wav"):
        soundfile.write(name, (X * 32768).astype(np.int16), 16_000)


def test_csv_goes_to_standard_output_with_unvoiced_cells_empty(capsys):
    assert main(["formants", "a.wav"]) == 0
    rows, frames = list(csv.DictReader(io.StringIO(capsys.readouterr().out))), track_formants(X, 16_000)
    assert list(rows[0])[:7] == ["time", "voiced", "pitch", "f1", "f2", "f3", "f4"]
    expected = np.where(frames["voiced"], frames["frequency"][:, 1], np.nan)
    np.testing.assert_allclose([float(row["f2"] or "nan") for row in rows], expected, atol=0.01)
    assert 0 < frames["voiced"].mean() < 1


def test_json_by_flag_or_by_name(capsys):
    assert main(["formants", "a.wav", "--format=json"]) == main(["formants", "a.wav", "-o", "out.JSON"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads(Path("out.JSON").read_text())
    assert (printed["version"], len(printed["frames"])) == (1, 200)


def test_praat_opens_the_formant_file():
    assert main(["formants", "a.wav", "-o", "a.Formant"]) == 0
    formant, frames = parselmouth.read("a.Formant"), track_formants(X, 16_000)
    np.testing.assert_allclose(formant.ts(), frames["time"], atol=1e-9)
    for read, name in ((formant.get_value_at_time, "frequency"), (formant.get_bandwidth_at_time, "bandwidth")):
        values = np.array([[read(number, time) for number in (1, 2, 3, 4)] for time in frames["time"]])
        np.testing.assert_allclose(values, frames[name], atol=0.01)
    tracked = call(formant, "Track", 3, 550, 1650, 2750, 3850, 4950, 1, 1, 1)
    assert call(tracked, "Get minimum number of formants") == 3


def rows_of(capsys, *arguments):
    assert main(["formants", *arguments]) == 0
    out, err = capsys.readouterr()
    return np.array(
        [[float(row[f"f{n}"]) for n in (1, 2, 3)] for row in csv.DictReader(io.StringIO(out)) if row["f1"]]
    ), err


@pytest.mark.parametrize(
    ("flags", "tracker"), [("--smooth", track_formants), ("--no-smooth", track), ("--look-ahead-ms=0", track)]
)
def test_the_live_trackers_result_is_offered_too(capsys, flags, tracker):
    frames = tracker(X, 16_000)
    np.testing.assert_allclose(rows_of(capsys, "a.wav", flags)[0], frames["frequency"][frames["voiced"], :3], atol=0.01)


def test_voice_quality_is_added_on_request(capsys):
    assert main(["formants", "a.wav", "--voice-quality", "--plot"]) == 0
    rows, frames = (
        list(csv.DictReader(io.StringIO(capsys.readouterr().out))),
        track_formants(X, 16_000, voice_quality=True),
    )
    for name in ("cpp_db", "hnr_db", "h1_h2_db", "tract_cm"):
        np.testing.assert_allclose([float(row[name] or "nan") for row in rows], frames[name], atol=0.01)


def test_a_whisper_is_measured_on_request(capsys):
    soundfile.write("whisper.wav", np.r_[whisper((936, 1551, 2815)), np.zeros(8000)], 16_000)
    assert "--whisper" in rows_of(capsys, "whisper.wav")[1]
    rows = rows_of(capsys, "whisper.wav", "--whisper")[0]
    assert len(rows) == pytest.approx(100, abs=3)
    np.testing.assert_allclose(np.median(rows, axis=0), (936, 1551, 2815), rtol=0.06)


def test_channels_that_cancel_or_differ_get_a_warning_and_can_be_picked(capsys):
    one, other = voice((300, 2200, 3000), 120), voice((850, 1250, 2800), 210)
    for name, second in (("cancel", -one), ("differ", other)):
        soundfile.write(f"{name}.flac", np.column_stack((one, second)), 16_000)
        assert f"channels that {name}" in rows_of(capsys, f"{name}.flac")[1]
    for arguments, f2 in ((["cancel.flac"], 2200), (["differ.flac", "--channel", "2"], 1250)):
        assert np.median(rows_of(capsys, *arguments)[0][:, 1]) == pytest.approx(f2, rel=0.04)


def test_several_inputs_with_plots_and_one_that_fails(capsys):
    assert main(["formants", "a.wav", "missing.wav", "$\\b{$ 声.flac", "-o", "out", "--plot"]) == 1
    assert "1 of 3 files failed" in capsys.readouterr().err
    assert Path("out/a.csv").read_text() == Path("out/$\\b{$ 声.csv").read_text()
    image = matplotlib.image.imread("out/$\\b{$ 声.png")[:, :-150, :3]
    assert np.mean(np.ptp(image, axis=2) > 0.3) > 0.003, "the tracks are the only colour"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("", "name an audio file"),
        ("a.wav -o a.wav --format json", "same file as an input"),
        ("a.wav other/a.wav", "same file as another output"),
        ("a.wav other/a.wav -o all.csv", "name a folder"),
        ("a.wav -o out.txt", "--format"),
        ("a.wav -o a.Formant --voice-quality", "choose csv or json"),
        ("a.wav --plot other/a.wav", ".png"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(command, words, capsys):
    before = set(Path().rglob("*"))
    assert main(["formants", *command.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert set(Path().rglob("*")) == before
