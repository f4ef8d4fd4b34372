"""`voxmend repair` on captures, beside tshark's count of the same streams."""

import shutil
import struct
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.files import VOXMEND, median_seconds, peak_mb
from benchmarks.harness import corpus
from benchmarks.harness.report import Table, Target, print_table
from voxmend.kernels.arrays import Samples
from voxmend.service.wire import pcm, rtp

_LOSS, _PACKET_SAMPLES, _REPEATS = 0.01, 160, 3
_TSHARK = ["tshark", "-n", "-o", "rtp.heuristic_rtp:TRUE", "-q", "-z", "rtp,streams", "-r"]
_HOUR, _SHORT, _MANY = "an hour", "6 minutes", "6 minutes, 10 streams"
# Each capture's seconds and streams, and the most time that its report may take, as a multiple of tshark's.
_REPORTS = {"a short capture": (10, 2, 1.5), "an hour": (3600, 1, 1.5), "4,000 streams": (1, 4000, 2)}


def _write_capture(path: Path, speech: Samples, seconds: float, streams: int) -> None:
    payloads = [pcm.encode(piece, "mulaw") for piece in speech.reshape(-1, _PACKET_SAMPLES)]
    lost = np.random.default_rng(0).random((round(50 * seconds), streams)) < _LOSS
    ip = bytes(12) + b"\x08\0" + struct.pack("!BBHHHBBH4B4B", 0x45, 0, 200, 0, 0, 64, 17, 0, 192, 0, 2, 1, 192, 0, 2, 2)
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 1))
        for n, stream in np.argwhere(~lost).tolist():
            packet = rtp.RtpPacket(rtp.PCMU, n, n * _PACKET_SAMPLES, stream + 1, payloads[n % len(payloads)])
            frame = ip + struct.pack("!4H", 20_000 + 2 * stream, 30_000 + 2 * stream, 180, 0) + rtp.serialize(packet)
            file.write(struct.pack("<4I", *divmod(n * 20_000, 10**6), len(frame), len(frame)) + frame)


def _run(command: list[str]) -> tuple[float, float]:
    """The seconds that it takes, and its peak megabytes."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        megabytes = peak_mb(process)
    if process.returncode:
        raise RuntimeError(f"{command[0]} failed")
    return time.perf_counter() - started, megabytes


def _need_tshark() -> None:
    if not shutil.which("tshark"):
        raise OSError("tshark is not installed; on Debian run: apt-get install tshark")


def reports(clips: list[Path]) -> Iterable[Target]:
    """The whole command with no -o, start-up included."""
    _need_tshark()
    speech, table = np.concatenate([corpus.load(clip, 8000) for clip in clips]), Table()
    with TemporaryDirectory() as folder:
        path = Path(folder, "call.pcap")
        for name, (seconds, streams, _) in _REPORTS.items():
            _write_capture(path, speech, seconds, streams)
            ours, theirs = median_seconds([*VOXMEND, "repair", str(path)], [*_TSHARK, str(path)])
            table[name] = {"voxmend s": ours, "tshark s": theirs, "ratio": ours / theirs}
    print_table("A report on a G.711 capture with 1 % loss, start-up included", table)
    for name, (*_, most) in _REPORTS.items():
        yield Target(f"report on {name}: time as a multiple of tshark's", table[name]["ratio"], "≤", most)


def beside_tshark(clips: list[Path]) -> Iterable[Target]:
    """Start-up is the time for a capture of ten seconds, and is taken off for both."""
    _need_tshark()
    speech, table = np.concatenate([corpus.load(clip, 8000) for clip in clips]), Table()
    with TemporaryDirectory() as folder:
        path = Path(folder, "call.pcap")
        ours = [*VOXMEND, "repair", str(path), "-o", f"{folder}/out.wav"]
        tshark = [*_TSHARK, str(path)]
        for name, shape in {"start-up": (10, 1), _SHORT: (360, 1), _MANY: (360, 10), _HOUR: (3600, 1)}.items():
            _write_capture(path, speech, *shape)
            seconds, megabytes = np.min([(_run(ours), _run(tshark)) for _ in range(_REPEATS)], axis=0).T
            table[name] = {
                "voxmend s": seconds[0],
                "tshark s": seconds[1],
                "voxmend MB": megabytes[0],
                "tshark MB": megabytes[1],
            }
    print_table("Repairing a G.711 capture with 1 % loss, start-up included", table)

    def after_start(name: str, column: str = "voxmend s") -> float:
        return table[name][column] - table["start-up"][column]

    yield Target("capture: time as a multiple of tshark's", after_start(_HOUR) / after_start(_HOUR, "tshark s"), "≤", 2)
    yield Target("capture: time at ten times the length", after_start(_HOUR) / after_start(_SHORT), "≤", 12)
    yield Target("capture: time at ten times the streams", after_start(_MANY) / after_start(_SHORT), "≤", 12)
    yield Target(
        "capture: memory at ten times the length", table[_HOUR]["voxmend MB"] / table[_SHORT]["voxmend MB"], "≤", 1.5
    )
