import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.server import wait_until

SCRIPT = """
import numpy as np
from numba.core import event
from voxmend import *
from voxmend.service.stream.codecs.sent_table import ENCODERS
from voxmend.service.stream.simulation.simulation import Simulation

warm_up()
noise = np.random.default_rng(0).normal(0, 0.1, 32_000)
with event.install_recorder("numba:compiler_lock") as compilations:
    for method in ("auto", "kalman", "wiener", "jayant", "linear", "zero"):
        for interleave, side_info, delay_ms in ((1, False, 0), (1, False, "auto"), (3, False, 40), (8, True, 100)):
            sender = Packetizer(16_000, interleave=interleave, side_info=side_info)
            receiver = Concealer(16_000, delay_ms=delay_ms, method=method)
            simulation = Simulation(sender, Channel(loss=0.3, jitter_ms=20), receiver, clock="live")
            simulation.push(noise), simulation.flush()
    for codec in ENCODERS:
        for rate, delay_ms in ((8000, 0), (44_100, 40), (16_000, "auto")):
            sender, receiver = Encoder(rate, codec=codec, expected_loss=0.04), Decoder(rate, delay_ms=delay_ms)
            noisy = {} if codec in ("predictive", "opus") or rate == 8000 else {"snr_db": 0, "excitation_snr_db": 3}
            simulation = Simulation(sender, Channel(loss=0.3, jitter_ms=20, **noisy), receiver, clock="live")
            simulation.push(noise[:-7]), simulation.flush(), receiver.stats
    raw = RawConcealer(44_100)
    raw.push(noise), raw.lost(33.3), raw.push(noise[::2]), raw.flush()
    for rate in (8000, 16_000, 44_100):
        tracker = FormantTracker(rate, per_sample=rate == 8000)
        tracker.push(noise), tracker.push(np.frombuffer(bytes(4000), np.float32)), tracker.flush()
        tracker.push(noise.astype(np.float32)[::2])
print(len(compilations.buffer))
"""


def test_nothing_compiles_or_loads_after_warm_up():
    assert subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout == "0\n"


COMMANDS = """
import sys
from numba.core import event
from voxmend.clients.cli import main

main(["warm-up"])
with event.install_recorder("numba:compiler_lock") as compilations:
    statuses = [main(command.split()) for command in sys.argv[1:]]
print(len(compilations.buffer), *statuses)
"""


def test_work_on_files_compiles_nothing_after_the_warm_up_command(tmp_path):
    commands = (
        "simulate --sample -o repaired.wav --damaged damaged.wav",
        "repair damaged.wav -o mended.wav",
        "formants mended.wav -o formants.csv --smooth",
    )
    output = subprocess.check_output([sys.executable, "-c", COMMANDS, *commands], cwd=tmp_path, text=True)
    assert output.splitlines()[-1] == "0 0 0 0"


AFTER_MAKING = """
from pkgutil import resolve_name
from numba.core import event
from tests import senders
from tests.signals import speech, tone
from voxmend import *
from voxmend.service.stream.simulation.simulation import Simulation

def call(sender, receiver, x, clock="live", **faults):
    simulation = Simulation(sender, Channel(loss=0.3, jitter_ms=20, **faults), receiver, clock=clock)
    simulation.push(x), simulation.push(tone(440)), simulation.flush(), receiver.stats

made = {made}
with event.install_recorder("numba:compiler_lock") as loads:
    {used}
print(len(loads.buffer), *[name for name in {unneeded} if resolve_name(name).signatures])
"""
BRIDGE, TRACK = "voxmend.kernels.plc.bridge:bridge", "voxmend.kernels.dsp.vectors:sanitise"
NETWORK, PACK = "voxmend.kernels.neural.correction:correct", "voxmend.kernels.predictive.frame_packing:pack"


@pytest.mark.parametrize(
    ("made", "used", "unneeded"),
    [
        ("Packetizer(48_000), Concealer(48_000)", "call(*made, speech(48_000))", [TRACK, PACK]),
        ("Packetizer(8000, interleave=2), Concealer(8000, method='classic')", "call(*made, speech())", [NETWORK]),
        ("Packetizer(8000, interleave=2), Concealer(8000, method='kalman')", "call(*made, speech())", [BRIDGE]),
        ("Concealer(8000)", "[made.push(one) for one in senders.g722(speech(16_000))[::2]]", []),
        ("Encoder(8000, codec='switched-celp'), Decoder(8000)", "call(*made, speech(), snr_db=0)", [PACK]),
        ("Encoder(44_100), Decoder(44_100)", "call(*made, speech(44_100))", [TRACK]),
        ("RawConcealer(8000)", "made.push(speech()), made.lost(200), made.push(speech()), made.flush()", []),
        ("Pacer(24_000)", "[(made.push(speech()[n:][:900], n / 8), made.read(3000, n / 8)) for n in range(9)]", [PACK]),
        ("FormantTracker(8000)", "made.push(speech()), made.flush()", [BRIDGE]),
    ],
)
def test_a_processor_loads_what_it_needs_when_it_is_made_and_no_more(made, used, unneeded):
    command = [sys.executable, "-c", AFTER_MAKING.format(made=made, used=used, unneeded=unneeded)]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True) == "0\n"


def test_compiling_is_said_in_one_line_and_done_in_another_process(tmp_path):
    script = (
        "from voxmend import Packetizer; from voxmend.kernels.dsp.pcm import to_byte_pairs as kernel; "
        "Packetizer(8000), Packetizer(16_000); print(len(kernel.stats.cache_hits))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2))
    assert (first.stdout, second.stdout, second.stderr) == ("2\n", "2\n", "")
    assert re.fullmatch("voxmend is compiling.*\n", first.stderr)


def test_a_busy_compiler_process_ends_when_its_parent_is_killed(tmp_path):
    busy = tmp_path / "busy"
    work = f"import time; open({str(busy)!r}, 'w').close(); time.sleep(100)"
    script = f"from voxmend.kernels.loading import _start_compilers; _start_compilers([(exec, {work!r})]); input()"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, env=environment) as parent:
        wait_until(busy.exists)
        (compiler,) = psutil.Process(parent.pid).children()
        parent.kill()

    def has_ended():
        try:
            return compiler.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended)


def test_a_codec_that_no_setting_named_imports_nothing_during_the_stream():
    script = """
import sys
from voxmend import Concealer, RtpPacket
concealer = Concealer(16_000)
before = set(sys.modules)
heard = [concealer.push(RtpPacket(9, n, 160 * n, 7, bytes([250]) * 160)) for n in range(10)]
print(sum(map(len, heard)), *set(sys.modules) - before)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "3200\n"
