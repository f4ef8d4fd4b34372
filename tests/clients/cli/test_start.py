"""What a command imports, which is most of a short one's time."""

import subprocess
import sys

import pytest

from tests import senders
from tests.captures import ip_packet, pcap, timed
from tests.signals import packetize, speech, wav, without
from voxmend.service.wire import pcm

SCRIPT = "import sys; from voxmend.clients.cli import main; assert main() == 0; print(*sys.modules)"
SERVER_AND_CLIENTS = {"asyncio", "fastapi", "pydantic", "websockets", "matplotlib", "tqdm"}


def imported(folder, words):
    return set(subprocess.check_output([sys.executable, "-c", SCRIPT, *words.split()], cwd=folder, text=True).split())


def test_a_report_on_a_capture_loads_no_numba(tmp_path):
    g711 = without(timed(packetize(speech(), encoding="alaw", ssrc=1)), {10, 40, 41})
    opus = without(senders.opus(speech(16_000, 3), dtx=True), {20})
    packets = g711 + [(1 + int.from_bytes(one[4:8]) / 48_000, ip_packet(one, 7000)) for one in opus]
    (tmp_path / "in").write_bytes(pcap(sorted(packets)))
    assert imported(tmp_path, "repair in") & {"numba", "llvmlite", "soundfile", "av", *SERVER_AND_CLIENTS} == set()


@pytest.mark.parametrize("words", ["repair in -o out.wav", "formants in -o out.csv"])
def test_a_command_on_a_recording_loads_neither_the_server_nor_the_codecs(words, tmp_path):
    (tmp_path / "in").write_bytes(wav(pcm.encode(speech(16_000))))
    assert imported(tmp_path, words) & {"voxmend.service.stream.codecs.table", *SERVER_AND_CLIENTS} == set()
