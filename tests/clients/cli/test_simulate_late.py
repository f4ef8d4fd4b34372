import base64
import json

import numpy as np
import pytest
import soundfile

from benchmarks.pacing.judge import judge
from tests.signals import speech, wav
from voxmend import SAMPLE_PATH
from voxmend.clients.cli import main
from voxmend.service.wire import pcm


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(*flags):
    return main(["simulate", "--sample", "-o", "paced.wav", *flags])


def test_the_report_agrees_with_the_files_and_with_the_server(capsys, server):
    assert simulate("--late-source", "too-slow", "--damaged", "plain.wav", "--seed", "2", "--json") == 0
    report, (reply, rate) = json.loads(capsys.readouterr().out), soundfile.read(SAMPLE_PATH)
    status, body = server.request("POST", "/v1/simulate?late_source=too-slow&seed=2", SAMPLE_PATH.read_bytes())
    assert status == 200
    judged = {}
    for name, figures in report.items():
        audio, answer = soundfile.read(f"{name}.wav", dtype="float32")[0], json.loads(body)[name]
        np.testing.assert_allclose(pcm.decode(base64.b64decode(answer.pop("audio"))), audio, atol=1e-4)
        assert answer == figures
        judged[name] = judge(reply, audio, rate)
        assert 1000 * judged[name].wait_s == pytest.approx(figures["wait_ms"], abs=40)
    assert len(judged["plain"].breaks_s) > 3 * len(judged["paced"].breaks_s)
    assert len(report["plain"]["breaks"]) > 3 * len(report["paced"]["breaks"])


def test_a_quick_source_is_played_as_it_came(capsys):
    assert simulate("--late-source", "quick", "--buffer-ms", "600") == 0
    plain, paced = capsys.readouterr().out.splitlines()
    assert plain.startswith("A plain 600 ms buffer waited")
    assert paced == "voxmend waited 0 ms, made 0 breaks inside speech, and wrote 'paced.wav'."
    reply = soundfile.read(SAMPLE_PATH)[0]
    np.testing.assert_array_equal(soundfile.read("paced.wav")[0][: len(reply)], reply)


@pytest.mark.parametrize(
    "flags", ["--loss 0", "--nack", "--codec opus", "--delay-ms auto", "--method zero", "--encoding mulaw"]
)
def test_flags_about_packets_are_refused(capsys, flags):
    assert simulate("--late-source", "bursts", *flags.split()) != 0
    assert f"{flags.split()[0]} has no effect with --late-source" in capsys.readouterr().err


def test_a_buffer_needs_a_late_source(capsys):
    assert simulate("--buffer-ms", "100") != 0
    assert "--buffer-ms has no effect without --late-source" in capsys.readouterr().err


@pytest.mark.parametrize(("rate", "seconds", "words"), [(8000, 121, "at most 120 s"), (192_000, 1, "96")])
def test_a_file_that_is_no_reply_is_refused(capsys, server, tmp_path, rate, seconds, words):
    (tmp_path / "in.wav").write_bytes(data := wav(pcm.encode(speech(rate, seconds)), rate))
    assert main(["simulate", "in.wav", "-o", "paced.wav", "--late-source", "bursts"]) != 0
    assert words in capsys.readouterr().err
    status, body = server.request("POST", "/v1/simulate?late_source=bursts", data)
    assert (status, words in body.decode()) == (400, True)
