"""Which gaps in a recording are dropouts, and which are its own pauses."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.signals import rms, snr_db, tone, vowel
from voxmend import SAMPLE_PATH
from voxmend.clients.cli import main

RATE = 16_000
SPEECH = soundfile.read(SAMPLE_PATH)[0]
CODECS = "in.mp3", "in.m4a", "in.opus"
EVERY_FORM = pytest.mark.parametrize("name", ["in.wav", *CODECS])

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


@pytest.fixture
def repair(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(x, name="in.wav", *flags, status=0):
        soundfile.write("in.wav", x, RATE)
        if name != "in.wav":
            subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", "in.wav", name], check=True)
        assert main(["repair", name, "-o", "out.wav", "--json", *flags]) == status
        out, err = capsys.readouterr()
        return err if status else (json.loads(out)["dropouts"], soundfile.read("out.wav")[0])

    return run


def in_loud_speech(length):
    """In each half of the sample, the gap of this length that has the loudest sound at both ends."""
    powers = np.convolve(SPEECH**2, np.ones(160), "valid")
    sides = np.minimum(powers[: -length - 160], powers[length + 160 :])
    half = len(sides) // 2
    starts = sides[: half - RATE // 2].argmax() + 160, half + RATE // 2 + sides[half + RATE // 2 :].argmax() + 160
    return [slice(start, start + length) for start in starts]


LENGTHS_MS = {"in.wav": (180, 700), "in.mp3": (40, 100), "in.m4a": (40, 100, 200), "in.opus": (40, 100, 200)}


@pytest.mark.parametrize(("name", "length_ms"), [(name, ms) for name, lengths in LENGTHS_MS.items() for ms in lengths])
def test_dropouts_in_loud_speech_are_filled_even_after_a_lossy_codec(name, length_ms, repair):
    x, gaps = SPEECH.copy(), in_loud_speech(16 * length_ms)
    for gap in gaps:
        x[gap] = 0
    count, repaired = repair(x, name)
    assert count == 2
    for gap in gaps:
        assert rms(repaired[gap][160:480]) > 0.2 * rms(SPEECH[gap.start - 320 : gap.start])


def gated(threshold_db, held_frames):
    powers = SPEECH[: len(SPEECH) // 320 * 320].reshape(-1, 320).var(axis=1)
    is_open = np.convolve(powers > powers.max() * 10 ** (threshold_db / 10), np.ones(held_frames + 1))[: len(powers)]
    return SPEECH[: 320 * len(powers)] * np.repeat(is_open > 0, 320)


def staccato(decay_s):
    t = np.arange(3200) / RATE
    envelope = np.minimum(t / 0.003, 1) * np.exp(-t / decay_s) * np.minimum((t[-1] - t) / 0.005, 1)
    pitches = np.random.default_rng(0).choice([220, 262, 330, 392], 16)
    notes = (sum(np.sin(2 * np.pi * k * pitch * t) / k for k in range(1, 8)) * 0.2 * envelope for pitch in pitches)
    return np.concatenate([np.r_[note, np.zeros(2400)] for note in notes])


UNDAMAGED = {
    "clean": SPEECH,
    "gated": gated(-25, 0),
    "gated with a hold": gated(-30, 3),
    "plucked notes": staccato(0.06),
    "held notes": staccato(9),
    "ringing tone": (tone(400, RATE) + tone(450, RATE))[:RATE] * 0.5 * (np.arange(RATE) // 3200 != 2),
}


@EVERY_FORM
@pytest.mark.parametrize("kind", UNDAMAGED)
def test_pauses_are_no_dropouts(kind, name, repair):
    assert repair(UNDAMAGED[kind], name)[0] == 0


def test_a_trace_in_other_steps_is_used_by_its_times_or_else_refused(repair):
    x, lost = vowel(RATE, 2), np.arange(200) % 50 == 31
    damaged = np.where(np.repeat(lost, 160), 0, x)
    Path("timed").write_text("time_ms,lost\n" + "".join(f"{10 * n},{flag:d}\n" for n, flag in enumerate(lost)))
    count, repaired = repair(damaged, "in.wav", "--trace", "timed")
    assert (count, snr_db(x, repaired) > 30) == (4, True)
    Path("out.wav").unlink()
    for flags, words in ((lost, "10 ms"), (lost[1::3], "30 ms"), (np.tile(lost, 7), "column of times")):
        Path("bare").write_text("".join(f"{flag:d}\n" for flag in flags))
        assert words in repair(damaged, "in.wav", "--trace", "bare", status=1)
        assert not Path("out.wav").exists()


def test_a_longer_trace_is_used_if_its_losses_are_the_recordings(repair):
    lost = np.arange(999) % 40 == 31
    Path("trace").write_text("".join(f"{flag:d}\n" for flag in lost))
    assert repair(np.where(np.repeat(lost[:100], 320), 0, vowel(RATE, 2)), "in.wav", "--trace", "trace")[0] == 2
