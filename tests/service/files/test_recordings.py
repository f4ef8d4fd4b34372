"""Recordings as people have them: none is cut short, shifted or averaged away in silence."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.signals import rms, snr_db, speech, tone, vowel, wav
from voxmend.clients.cli import main
from voxmend.service.files.audio_file import open_audio
from voxmend.service.wire import pcm

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
X = speech(16_000, 6)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ffmpeg(flags, x=X):
    command = ["ffmpeg", "-v", "error", "-i", "-", *flags.split()]
    return subprocess.run(command, input=wav(pcm.encode(x)), capture_output=True, check=True).stdout


def read(name, channel=None):
    with open_audio(Path(name), (8000, 96_000), None, channel) as reader:
        return np.concatenate(list(reader)), reader.sample_rate, reader.warnings


def repair(capsys, *arguments):
    assert main(["repair", *arguments, "-o", "out.wav", "--json"]) == 0
    return json.loads(capsys.readouterr().out), soundfile.read("out.wav", dtype="float32")[0]


@needs_ffmpeg
def test_an_mp3_of_varying_rate_with_no_length_gives_the_samples_that_ffmpeg_does(capsys):
    Path("in").write_bytes(ffmpeg("-ar 44100 -q:a 2 -write_xing 0 -f mp3 -", np.r_[X, np.zeros(32_000), X]))
    decoded = subprocess.run(["ffmpeg", "-i", "in", "-f", "f32le", "-"], capture_output=True, check=True).stdout
    np.testing.assert_allclose(repair(capsys, "in")[1], np.frombuffer(decoded, np.float32), atol=1e-4)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mp3", "opus", "ogg", "flac", "wav", "aiff", "aac"])
def test_files_joined_with_cat_are_read_to_the_end(suffix):
    ffmpeg(f"part.{suffix}", X[:32_000])
    Path("in").write_bytes(Path(f"part.{suffix}").read_bytes() * 3)
    samples, rate, _ = read("in")
    assert len(samples) / rate == pytest.approx(6, abs=0.35)
    assert rms(samples[-rate:]) > 0.5 * rms(X)


def test_joined_files_that_differ_are_refused():
    for rate in (8000, 16_000):
        soundfile.write(f"{rate}.wav", X, rate)
    Path("in").write_bytes(Path("8000.wav").read_bytes() + Path("16000.wav").read_bytes())
    with pytest.raises(ValueError, match="several files joined"):
        read("in")


@pytest.mark.parametrize("stated", [0, 1, 8000, len(X) - 100])
@pytest.mark.parametrize("kind", ["WAV PCM_16", "WAV FLOAT", "WAVEX PCM_24", "RF64 PCM_16", "AIFF PCM_16"])
def test_a_file_whose_recorder_was_killed_is_read_to_its_end(kind, stated):
    container, subtype = kind.split()
    for name, x in (("whole", X), ("short", X[:stated])):
        soundfile.write(name, x, 16_000, subtype, format=container)
    whole, short = Path("whole").read_bytes(), Path("short").read_bytes()
    header = len(whole) - len(X) * {"PCM_16": 2, "PCM_24": 3, "FLOAT": 4}[subtype]
    Path("in").write_bytes(short[:header] + whole[header:])
    samples, _, warnings = read("in")
    np.testing.assert_array_equal(samples, soundfile.read("whole", dtype="float32")[0])
    assert warnings == []


@pytest.mark.parametrize(
    "tail", [b"LIST" + (9000).to_bytes(4, "little") + b"a" * 9000, b"ID3" + b"a" * 9000, bytes(500)]
)
def test_tags_and_padding_after_the_audio_are_not_played(tail):
    Path("in").write_bytes(wav(pcm.encode(X)) + tail)
    samples, _, warnings = read("in")
    assert (len(samples), warnings) == (len(X), [])


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW"])
def test_a_big_endian_wav_is_read(subtype):
    soundfile.write("in.wav", X, 16_000, subtype, "BIG")
    np.testing.assert_array_equal(read("in.wav")[0], soundfile.read("in.wav", dtype="float32")[0])


def test_any_number_of_joined_wavs_is_read():
    Path("in").write_bytes(wav(pcm.encode(X[:80])) * 12_000)
    np.testing.assert_array_equal(read("in")[0], np.tile(pcm.decode(pcm.encode(X[:80])), 12_000))


def test_g721_in_a_wav_is_refused_and_not_read_as_noise():
    soundfile.write("in.wav", X, 8000, "G721_32")
    with pytest.raises(ValueError, match=r"is G\.721"):
        read("in.wav")


def test_too_many_channels_or_parts_are_refused_by_their_limits():
    soundfile.write("wide.wav", np.zeros((100, 256)), 16_000)
    soundfile.write("part.flac", X[:80], 16_000)
    Path("joined").write_bytes(Path("part.flac").read_bytes() * 1001)
    for name, words in (("wide.wav", "256 channels, and the limit is 32"), ("joined", "over 1000 files joined")):
        with pytest.raises(ValueError, match=words):
            read(name)
    soundfile.write("most.wav", np.tile(X[:999, None], 32), 16_000, "FLOAT")
    np.testing.assert_allclose(read("most.wav")[0], X[:999], atol=1e-7)


@needs_ffmpeg
@pytest.mark.parametrize("source", ["anullsrc", "anoisesrc=a=0.0005"])
def test_a_silent_track_gives_way_to_the_voice(source):
    ffmpeg(f"-f lavfi -t 6 -i {source} -map 1 -map 0 -c:a flac in.mka")
    samples, _, warnings = read("in.mka")
    assert (snr_db(X, samples) > 60, warnings) == (True, [])


@needs_ffmpeg
def test_times_stay_true_after_a_long_gap_in_the_timestamps(capsys):
    ffmpeg("-af asetnsamples=320,asetpts=PTS+70*gte(T\\,3)/TB -c:a pcm_s16le in.mka")
    report, repaired = repair(capsys, "in.mka")
    assert report == {"version": 1, "dropouts": 0, "filled_ms": 0}
    np.testing.assert_allclose(repaired, np.r_[X[:48_000], np.zeros(70 * 16_000), X[48_000:]], atol=2**-15)


@needs_ffmpeg
def test_the_default_track_is_read():
    ffmpeg("-f lavfi -t 6 -i anullsrc -map 1 -map 0 -disposition:a:0 0 -disposition:a:1 default in.mp4")
    samples, _, (warning,) = read("in.mp4")
    assert rms(samples) == pytest.approx(rms(X), rel=0.1)
    assert "only number 2" in warning


@needs_ffmpeg
@pytest.mark.parametrize("name", ["in.webm", "in.mka", "in.m4a"])
def test_gaps_in_the_timestamps_are_losses_to_fill(name, capsys):
    x, codec = vowel(16_000, 6), "aac" if name == "in.m4a" else "libopus"
    ffmpeg(f"-c:a {codec} whole.{name}", x)
    dropped = "noise=drop=eq(n\\,20)+eq(n\\,40)+eq(n\\,41)+eq(n\\,70)"
    subprocess.run(
        ["ffmpeg", "-i", f"whole.{name}", "-c", "copy", "-bsf:a", dropped, name], capture_output=True, check=True
    )
    whole, (report, repaired) = read(f"whole.{name}")[0], repair(capsys, name)
    assert (report["dropouts"], len(repaired)) == (3, len(whole))
    assert snr_db(whole[-16_000:], repaired[-16_000:]) > 20
    assert repair(capsys, f"whole.{name}")[0]["dropouts"] == 0


@pytest.mark.parametrize(
    ("value", "subtype"), [(8, "PCM_16"), (-1, "PCM_16"), (-5504, "ALAW"), (-32_124, "ULAW"), (9000, "FLOAT")]
)
def test_dropouts_of_any_constant_value_are_found(value, subtype, capsys):
    x, lost = vowel(8000, 4), np.arange(32_000) // 160 % 20 == 7
    soundfile.write("in.wav", np.where(lost, value / 32_768, x), 8000, subtype)
    report, repaired = repair(capsys, "in.wav", "--plot")
    assert report["dropouts"] == 10
    assert snr_db(x[lost], repaired[lost]) > 15
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "x", [np.clip(30 * X, -1, 1), np.clip(9 * tone(50, 16_000), -0.4, 0.4), 0.3 * np.sign(tone(40.3, 16_000))]
)
def test_clipping_and_square_waves_are_no_dropouts(x, capsys):
    soundfile.write("in.wav", x, 16_000)
    assert repair(capsys, "in.wav")[0]["dropouts"] == 0


def test_a_long_traced_gap_is_one_dropout_with_the_rooms_sound(capsys):
    room = np.random.default_rng(0).normal(0, 0.002, 16 * 16_000)
    soundfile.write("in.wav", room + np.r_[X, np.zeros(10 * 16_000)], 16_000)
    Path("trace").write_text("0\n" * 280 + "1\n" * 500)
    report, repaired = repair(capsys, "in.wav", "--trace", "trace")
    assert report["dropouts"] == 1
    assert [rms(second) / 0.002 for second in repaired.reshape(16, -1)[7:15]] == pytest.approx([1.2] * 8, abs=0.7)


@pytest.mark.parametrize(
    ("second", "words", "mono"),
    [(-X, "cancel", X), (X[::-1], "differ", (X + X[::-1]) / 2), (X, None, X), (0 * X, None, X / 2)],
    ids=["inverted", "another voice", "the same", "empty"],
)
def test_channels_that_cannot_be_averaged_are_warned_of(second, words, mono, capsys):
    soundfile.write("in.wav", np.column_stack((X, second)), 16_000, "FLOAT")
    samples, _, warnings = read("in.wav")
    np.testing.assert_allclose(samples, mono, atol=1e-7)
    assert [words in warning and "--channel" in warning for warning in warnings] == [True] * bool(words)
    assert read("in.wav", 2)[2] == []
    np.testing.assert_array_equal(repair(capsys, "in.wav", "--channel", "2")[1], second)
    with pytest.raises(ValueError, match="from 1 to 2"):
        read("in.wav", 3)
