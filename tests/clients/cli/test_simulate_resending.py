import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.signals import speech
from voxmend.clients.cli import main

SPEECH = speech(seconds=6)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", (SPEECH * 32768).astype(np.int16), 8000)
    Path("outages.csv").write_text("lost\n" + "0\n" * 40 + "1\n" * 15 + "0\n" * 45)


def simulate(flags):
    assert main(f"simulate in.wav -o out.wav {flags}".split()) == 0
    return soundfile.read("out.wav")[0]


@pytest.mark.parametrize("flags", ["", "--clock packets", "--round-trip-ms 150", "--interleave 4"])
def test_outages_as_long_as_a_word_leave_no_trace(flags, capsys):
    np.testing.assert_array_equal(simulate(f"--trace outages.csv --nack --damaged bad.wav --json {flags}"), SPEECH)
    stats = json.loads(capsys.readouterr().out)
    assert (stats["packets_lost"], stats["retransmitted_packets_received"]) == (0, 45)
    assert not soundfile.read("bad.wav")[0][6400:8320].any()


def test_a_codec_sounds_as_with_no_loss():
    flags = "--codec predictive --expected-loss 0.1 --nack"
    np.testing.assert_array_equal(simulate(f"{flags} --trace outages.csv"), simulate(f"{flags} --loss 0"))


@pytest.mark.parametrize("flags", ["--round-trip-ms 1000", "--delay-ms 40"])
def test_resends_that_are_too_late_leave_the_output_aligned(flags, capsys):
    output = simulate(f"--trace outages.csv --nack --json {flags}")
    np.testing.assert_array_equal(output[-6400:], SPEECH[-6400:])
    assert json.loads(capsys.readouterr().out)["packets_lost"] == 45


def test_the_live_clock_gets_scattered_losses_back(capsys):
    simulate("--loss 0.05 --nack --clock live --delay-ms 200")
    report = capsys.readouterr().out
    assert "packets back by asking again. Lost 0 of 300" in report


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--round-trip-ms 60", "without --nack"),
        ("--nack --round-trip-ms -1", "from 0 to 2000"),
    ],
)
def test_flags_that_cannot_work_are_refused(flags, words, capsys):
    assert main(f"simulate in.wav -o out.wav {flags}".split()) == 1
    assert words in capsys.readouterr().err
