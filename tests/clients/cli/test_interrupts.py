"""Signals, and what becomes of the files that an output replaces."""

import _signal
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

from tests.captures import pcap, timed
from tests.server import VOXMEND, wait_until
from tests.signals import packetize, speech, vowel, wav
from tests.textgrids import short_text
from voxmend.clients.cli import main
from voxmend.service.files.whole_file import stamp
from voxmend.service.wire import pcm

X = speech(8000, 0.4)
WAV = wav(pcm.encode(X), 8000)
BACK = {"source": 6000, "destination": 5000, "hosts": (2, 1)}
CALL = timed(packetize(X, encoding="mulaw", ssrc=1, first_sequence=0))
CALL += timed(packetize(X, encoding="mulaw", ssrc=2, first_sequence=0), **BACK)
OUTPUTS = "out.wav", "out-00000001.wav", "out-00000002.wav", "out-call.wav"
INPUTS = {
    "WAV": lambda: Path("in").write_bytes(WAV),
    "joined WAVs": lambda: Path("in").write_bytes(3 * WAV),
    "FLAC": lambda: soundfile.write("in", X, 8000, format="FLAC"),
    "Ogg": lambda: soundfile.write("in", X, 8000, format="OGG"),
    "MP3": lambda: soundfile.write("in", X, 8000, format="MP3"),
    "capture": lambda: Path("in").write_bytes(pcap(sorted(CALL))),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_signals():
    """A shell has its background jobs ignore SIGINT, and nohup SIGHUP. The command leaves those ignored."""
    old = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGHUP)}
    yield
    for number, handler in old.items():
        signal.signal(number, handler)


def repair_with_interrupt(moment):
    """A moment is a call of a Python function, callbacks from C too, while the command listens for signals."""
    calls, usual = 0, signal.getsignal(signal.SIGINT)

    def on_call(frame, event, _):
        nonlocal calls
        if _signal.getsignal(signal.SIGINT) is not usual:  # The public one, in Python, would take most of the time.
            calls += 1
            if calls == moment:
                signal.raise_signal(signal.SIGINT)

    for name in OUTPUTS:
        Path(name).write_bytes(b"old")
        stamp(Path(name), name)
    tracer = sys.gettrace()
    sys.settrace(on_call)
    try:
        return main(["repair", "in", "-o", "out.wav"]), calls
    finally:
        sys.settrace(tracer)


def sizes():
    return {path.name: path.stat().st_size for path in Path().iterdir()}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", INPUTS)
def test_an_interrupt_at_any_moment_keeps_the_old_output(kind):
    INPUTS[kind]()
    repair_with_interrupt(0)
    calls = repair_with_interrupt(0)[1]
    new = sizes()
    old = new | dict.fromkeys(OUTPUTS, len(b"old"))
    stopped = 0
    for moment in random.Random(0).choices(range(1, calls), k=200):
        status, _ = repair_with_interrupt(moment)
        # At the very end it has come too late, and the whole result stands.
        assert (status, sizes()) in ((130, old), (0, new)), moment
        stopped += status == 130
    assert stopped > 150


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_partial_file(number):
    Path("in").write_bytes(5000 * wav(pcm.encode(X * (X > -0.02)), 8000))
    Path("out.wav").write_bytes(b"old")
    with subprocess.Popen([VOXMEND, "repair", "in", "-o", "out.wav"], stderr=subprocess.PIPE) as process:
        wait_until(lambda: any(Path().glob(".*partial")), 120)
        process.send_signal(number)
        assert (process.wait(), process.stderr.read()) == (128 + number, b"")
    assert (sorted(sizes()), Path("out.wav").read_bytes()) == (["in", "out.wav"], b"old")


def test_a_replaced_output_keeps_its_mode_and_a_link_stays_a_link():
    Path("in").write_bytes(WAV)
    Path("real.wav").touch(0o600)
    Path("out.wav").symlink_to("real.wav")
    assert main(["repair", "in", "-o", "out.wav", "--plot"]) == 0
    assert (os.readlink("out.wav"), Path("real.wav").stat().st_mode & 0o777) == ("real.wav", 0o600)  # noqa: PTH115
    assert len(soundfile.read("real.wav")[0]) == len(X)


@pytest.mark.parametrize("module", ["numpy", "voxmend.service.files.trace"])
@pytest.mark.parametrize("command", ["repair in -o out.wav", "formants in"])
def test_an_interrupt_during_the_imports_is_quiet(module, command):
    hook = f"lambda event, given: event == 'import' and given[0] == {module!r} and signal.raise_signal(signal.SIGINT)"
    script = f"import signal, sys; sys.addaudithook({hook}); from voxmend.clients.cli import main; sys.exit(main())"
    ended = subprocess.run([sys.executable, "-c", script, *command.split()], capture_output=True)
    assert (ended.returncode, ended.stderr) == (130, b"")


@pytest.mark.parametrize(
    ("command", "derived"),
    [
        ("repair call -o out.wav", "out-call.wav"),
        ("repair a.wav -o mended.wav --plot", "mended.png"),
        ("formants a.wav b.wav", "a.csv"),
        ("vowels a.wav -o table.csv --plot", "table.png"),
    ],
)
def test_a_derived_name_replaces_our_own_output_and_never_the_users_file(command, derived, capsys):
    def run(x):
        for name in ("a.wav", "b.wav"):
            Path(name).write_bytes(wav(pcm.encode(x), 8000))
        Path("call").write_bytes(pcap(sorted(CALL[: -1 - (x is X)])))
        return main(command.split())

    Path("a.TextGrid").write_text(short_text([("phones", [(0, 0.3, "AA1")])], 0.4))
    path, other = Path(derived), vowel(8000, 0.5, pitch=210)
    path.write_bytes(b"mine")
    assert (run(X), path.read_bytes()) == (1, b"mine")
    assert f"'{derived}' is in the way" in capsys.readouterr().err
    path.unlink()
    assert (run(X), run(other)) == (0, 0)
    path.write_bytes(ours := path.read_bytes())  # as a copy would be
    assert run(other) == 0
    path.write_bytes(ours + b"my notes")
    assert (run(other), path.read_bytes()) == (1, ours + b"my notes")
