import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.signals import snr_db, speech
from voxmend import SAMPLE_PATH
from voxmend.clients.cli import main


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", (speech() * 32768).astype(np.int16), 8000)


@pytest.mark.parametrize(
    "flags",
    [
        "--loss 0.1",
        "--loss 0.2 --burst 2 --reorder 0.1 --duplicate 0.1 --jitter-ms 5",
        "--interleave 4 --packet-ms 8 --side-info --encoding mulaw",
    ],
)
def test_simulate_writes_repaired_and_damaged_audio(flags, capsys):
    assert main(["simulate", str(SAMPLE_PATH), "-o", "out.flac", "--damaged", "bad.wav", "--json", *flags.split()]) == 0
    clean, repaired, damaged = (soundfile.read(path)[0] for path in (SAMPLE_PATH, "out.flac", "bad.wav"))
    stats = json.loads(capsys.readouterr().out)
    assert snr_db(clean, repaired) > snr_db(clean, damaged) + 1
    assert np.mean(damaged == 0) - np.mean(clean == 0) == pytest.approx(
        16 * stats["concealed_ms"] / len(clean), abs=0.03
    )


def test_simulate_with_the_predictive_codec(capsys):
    command = "simulate in.wav -o out.wav --damaged bad.wav --loss 0.2 --codec predictive --bitrate 40"
    assert main(command.split()) == 0
    repaired, damaged = (soundfile.read(path)[0] for path in ("out.wav", "bad.wav"))
    assert snr_db(speech(), repaired) > snr_db(speech(), damaged) + 5
    assert main([*command.split(), "--interleave", "4"]) == 1
    assert "--interleave has no effect with --codec" in capsys.readouterr().err


def test_simulate_with_noisy_symbols():
    scores = []
    for decoder in ("hard", "optimal"):
        assert main(f"simulate in.wav -o out.wav --codec switched-dpcm --snr-db 0 --decoder {decoder}".split()) == 0
        scores.append(snr_db(speech(), soundfile.read("out.wav")[0]))
    assert scores[1] > scores[0] + 6


def test_simulate_follows_a_trace(capsys):
    Path("trace.csv").write_text("lost\r\n" + "0\r\n" * 9 + "1\r\n", "utf-16")
    assert main(["simulate", "in.wav", "-o", "out.wav", "--trace", "trace.csv", "--method", "zero"]) == 0
    assert "Lost 10 of 100 packets" in capsys.readouterr().out
    np.testing.assert_array_equal(soundfile.read("out.wav")[0], speech() * np.resize(np.arange(1600) < 1440, 16_000))


def test_simulate_on_the_live_clock(capsys):
    assert main(["simulate", "--sample", "-o", "out.wav", "--jitter-ms", "20", "--delay-ms", "auto", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["jitter_ms"] > 10
    assert soundfile.info("out.wav").duration == pytest.approx(soundfile.info(SAMPLE_PATH).duration, abs=0.2)


@pytest.mark.parametrize(("name", "subtype"), [("é $(x).wav", "PCM_24"), ("in.aiff", "FLOAT"), ("in.flac", "PCM_16")])
def test_other_formats_and_stereo_give_the_same_result(name, subtype):
    samples = speech() if subtype == "FLOAT" else (speech() * 32768).astype(np.int16)
    soundfile.write(name, np.column_stack([samples, samples]), 8000, subtype)
    assert main(["simulate", name, "-o", "other.wav"]) == main(["simulate", "in.wav", "-o", "out.wav"]) == 0
    assert Path("other.wav").read_bytes() == Path("out.wav").read_bytes()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("simulate nothing.wav -o out.wav", "No such file"),
        ("simulate text.wav -o out.wav", "ffmpeg"),
        ("simulate empty.wav -o out.wav", "holds no audio"),
        ("simulate slow.wav -o out.wav", "resample"),
        ("simulate nan.wav -o out.wav", "NaN"),
        ("simulate in.wav -o ./in.wav", "same file"),
        ("simulate in.wav -o out.wav --damaged out.wav", "same file"),
        ("simulate in.wav -o out.txt", ".wav"),
        ("simulate in.wav -o nowhere/out.wav", "folder"),
        ("simulate in.wav -o out.wav --loss 10", "from 0 to 1"),
        ("simulate in.wav -o out.wav --trace text.wav", "not a loss trace"),
        ("serve --workers 0", "--workers"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_file(command, words, capsys):
    Path("text.wav").write_text("not audio")
    soundfile.write("empty.wav", np.zeros(0), 8000)
    soundfile.write("slow.wav", np.zeros(99), 4000)
    soundfile.write("nan.wav", np.r_[np.zeros(99_000), np.nan], 8000, "FLOAT")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_warm_up(capsys):
    assert main(["warm-up", "--json"]) == 0
    assert "seconds" in json.loads(capsys.readouterr().out)
