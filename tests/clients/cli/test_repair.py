import io
import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tests.captures import LINKS, ip_packet, pcap, pcapng, timed
from tests.signals import encode, packetize, receive, rtp, snr_db, speech, stream, vowel, wav, without
from voxmend import Client, Concealer, Refused
from voxmend.clients.cli import main
from voxmend.service.files.audio_file import open_audio
from voxmend.service.jobs.recordings.dropouts import DropoutRepair
from voxmend.service.wire import pcm

CALL = without(packetize(speech(), encoding="alaw", ssrc=0xABC), {10, 40, 41, 42})
SDP = b"INVITE sip:b SIP/2.0\r\n\r\nm=audio 6000 RTP/AVP 97 98\r\na=rtpmap:97 L16/16000\r\na=rtpmap:98 speex/16000\r\n"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def repair(capsys, *arguments):
    assert main(["repair", *arguments, "-o", "out.wav", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW", "PCM_U8"])
def test_dropouts_are_filled_and_every_other_sample_is_kept(subtype, capsys):
    x = np.column_stack([vowel(22_050, 4), vowel(22_050, 4, pitch=210)]) * 0.987654321
    x[50_000:75_000] = 0  # a pause
    damaged, is_lost = x.copy(), np.zeros(x.shape, bool)
    is_lost[16_000:16_600] = is_lost[30_000:30_300, 1] = True
    damaged[is_lost] = 0
    soundfile.write("in.wav", damaged, 22_050, subtype)
    assert repair(capsys, "in.wav")["dropouts"] == 2
    (before, _), (after, rate) = soundfile.read("in.wav"), soundfile.read("out.wav")
    assert (rate, soundfile.info("out.wav").subtype) == (22_050, subtype)
    is_near = np.any([np.roll(is_lost, shift, axis=0) for shift in range(-4, 5)], axis=0)
    np.testing.assert_array_equal(after[~is_near], before[~is_near])
    assert snr_db(x[is_lost], after[is_lost]) > 6


def test_clean_speech_with_its_pauses_is_unchanged(capsys):
    soundfile.write("in.flac", speech(16_000, 6), 16_000)
    assert repair(capsys, "in.flac")["dropouts"] == 0
    np.testing.assert_array_equal(soundfile.read("out.wav")[0], soundfile.read("in.flac")[0])


def test_a_trace_says_what_to_fill_whatever_is_there(capsys):
    x = vowel()
    Path("raw").write_bytes(pcm.encode(np.where(np.arange(16_000) // 160 == 7, 0.9, x)))
    Path("lost.csv").write_text("lost\r\n\r\n" + "0\r\n" * 7 + "1\r\n", "utf-16")
    assert repair(capsys, "raw", "--rate", "8000", "--trace", "lost.csv") == {
        "version": 1,
        "dropouts": 1,
        "filled_ms": 20,
    }
    assert snr_db(x, soundfile.read("out.wav")[0]) > 30


@given(st.lists(st.integers(1, 44_000), max_size=6), st.booleans())
def test_the_blocks_make_no_difference(cuts, has_trace):
    x, lost = vowel(11_025, 4).astype(float)[:, None], np.zeros(200, bool)
    lost[[0, 9, 11, 12, 199]] = lost[40:160] = True
    x[lost[np.arange(len(x)) * 50 // 11_025]] = 0
    whole, cut = (DropoutRepair(11_025, trace=lost if has_trace else None) for _ in range(2))
    np.testing.assert_array_equal(np.vstack(list(cut.run(np.split(x, sorted(cuts))))), np.vstack(list(whole.run([x]))))
    assert cut.dropouts == whole.dropouts == (5 if has_trace else 2)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("container", [pcap, pcapng, lambda *both: pcap(*both, order=">") + b"cut off"])
def test_a_capture_gives_each_call_and_its_figures(container, link, capsys):
    Path("call.txt").write_bytes(container(timed(CALL, version=6 if link == "raw" else 4), link))
    (found,) = repair(capsys, "call.txt")["streams"]
    assert (
        found.items()
        >= {"name": "00000abc", "packets_lost": 4, "bursts": 2, "longest_burst": 3, "jitter_ms": 0}.items()
    )
    expected = pcm.encode(receive(Concealer(8000, delay_ms=500), CALL))
    assert soundfile.read("out-00000abc.wav", dtype="int16")[0].tobytes() == expected


def test_codecs_come_from_the_sdp_and_those_we_lack_are_named(capsys):
    wide, lookup = speech(16_000), ip_packet(b"\x80\x01" + bytes(30), 999, 53)
    packets = [
        *timed(stream(wide, 320, payload_type=97, ssrc=1)),
        *timed(stream(wide, payload_type=98, ssrc=2)),
        *timed(stream(wide, payload_type=4, ssrc=3)),
        *timed(encode(speech(), ssrc=4)),
        *timed(stream(wide, 320, payload_type=97, ssrc=1), source=7000),
        *timed(rtp(n, 0, b"\7\0\0\0", 101, ssrc=5) for n in range(5)),
        *[(0.5, lookup)] * 5,
        (9, ip_packet(SDP, 5060, 5060)),
    ]
    Path("calls.pcap").write_bytes(pcap(sorted(packets)))
    assert main(["repair", "calls.pcap", "-o", "out.wav"]) == 0
    printed = capsys.readouterr().out
    assert [
        words for words in ("speex/16000", "G.723.1", "only key presses", "linear16/16000") if words not in printed
    ] == []
    assert {path.name for path in Path().glob("out*")} == {"out-00000001.wav", "out-00000001-2.wav", "out-00000004.wav"}
    np.testing.assert_array_equal(soundfile.read("out-00000001.wav")[0], wide)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("in", pcap([]), "no RTP stream"),
        ("in", pcap(timed(rtp(n, 0, b"\7\0\0\0", 101) for n in range(5))), "holds no audio, only key presses (7)"),
        ("in", b"", "holds no audio"),
        ("in", wav(b""), "holds no audio"),
        ("<b>\x1b[2J=1", b"#EXTM3U\n#EXTINF:1,\nother.wav\n", "not audio"),
        ("out.wav", wav(bytes(100)), "same file"),
        ("out-00000abc.wav", pcap(timed(CALL)), "same file"),
        ("in", wav(np.float32([0.1] * 99_999 + [np.nan]).tobytes(), tag=3, bits=32), "NaN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_says_why_and_leaves_nothing(name, content, words, capsys):
    Path(name).write_bytes(content)
    assert main(["repair", name, "-o", "out.wav"]) == 1
    error = capsys.readouterr().err
    assert words in error
    assert error[:-1].isprintable()
    assert [path.read_bytes() for path in Path().iterdir()] == [content]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize(
    "flags",
    [
        "-f webm -live 1",
        "-f ipod -movflags frag_keyframe+empty_moov",
        "-f adts",
        "-f aiff",
        "-f wav -rf64 always",
        "-c flac -f ogg",
    ],
)
def test_files_are_read_by_their_content(flags):
    source = wav(pcm.encode(speech(16_000)))
    command = ["ffmpeg", "-v", "error", "-i", "-", *flags.split(), "-" if "rf64" not in flags else "wrong.mp3"]
    if piped := subprocess.run(command, input=source, capture_output=True, check=True).stdout:
        Path("wrong.mp3").write_bytes(piped)
    with open_audio(Path("wrong.mp3"), (8000, 96_000)) as reader:
        samples = np.concatenate(list(reader))
    assert len(samples) / reader.sample_rate == pytest.approx(2, abs=0.15)
    assert samples.std() == pytest.approx(speech(16_000).std(), rel=0.15)


@pytest.mark.parametrize(
    ("content", "length"),
    [
        (b"#!AMR\n" + (b"\x3c" + bytes(range(31))) * 50, 8000),
        (wav(bytes(range(200)), size=10**6), 100),
        (wav(bytes(range(200)), size=0), 100),
    ],
    ids=["amr", "cut short", "no length"],
)
def test_odd_recordings_are_read(content, length):
    Path("in").write_bytes(content)
    with open_audio(Path("in"), (8000, 96_000)) as reader:
        assert sum(map(len, reader)) == length


def test_the_server_repairs_as_the_command_does(server, capsys):
    client, x = Client(server.url), vowel()
    x[4000:4300] = 0
    Path("in.wav").write_bytes(wav(pcm.encode(x), 8000))
    Path("trace").write_text("0\n0\n0\n1\n")
    for flags, trace in (([], None), (["--trace", "trace"], "trace")):
        repair(capsys, "in.wav", *flags)
        assert client.repair("in.wav", trace=trace) == Path("out.wav").read_bytes()
    assert client.repair(pcm.encode(x), rate=8000, trace=b"0,0,0,1") == Path("out.wav").read_bytes()

    Path("call").write_bytes(pcapng(timed(CALL)))
    (expected,), archive = repair(capsys, "call")["streams"], zipfile.ZipFile(io.BytesIO(client.repair("call")))
    assert archive.read("00000abc.wav") == Path(expected.pop("file")).read_bytes()
    assert json.loads(archive.read("report.json")) == {"version": 1, "streams": [expected]}
    with pytest.raises(Refused, match="not audio"):
        client.repair(b"words")
