"""`voxmend simulate`."""

import argparse
import json
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from voxmend.clients.files import progress_bar, refuse_overwriting
from voxmend.clients.sample import SAMPLE_PATH
from voxmend.service.stream import checks
from voxmend.service.stream.channel import Channel
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.interpolators import INTERPOLATORS
from voxmend.service.stream.packetizer import Packetizer
from voxmend.service.stream.receiver import Delay
from voxmend.service.stream.reports import Stats
from voxmend.service.stream.simulation import Simulation
from voxmend.service.wire import pcm, trace
from voxmend.service.wire.audio_file import audio_writer, open_audio

_DEFAULT_LOSS = 0.1


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("input", nargs="?", type=Path, metavar="IN", help="an audio file, from 8 to 96 kHz")
    source.add_argument("--sample", action="store_true", help="use the built-in synthetic speech instead")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="where the repaired audio goes")
    parser.add_argument("--damaged", type=Path, metavar="FILE", help="also write the audio with its gaps left in")
    parser.add_argument("--json", action="store_true", help="report in JSON")

    network = parser.add_argument_group("network")
    network.add_argument("--loss", type=float, help=f"the share of packets lost, 0 to 1 (default: {_DEFAULT_LOSS})")
    network.add_argument("--burst", type=float, help="the mean packets in a burst (default: independent losses)")
    network.add_argument("--trace", type=Path, metavar="FILE", help="take the loss from a line each 20 ms, 1 for lost")
    network.add_argument("--jitter-ms", type=float, default=0, help="the mean extra delay of a packet")
    network.add_argument("--reorder", type=float, default=0, help="the share of packets that the next one overtakes")
    network.add_argument("--duplicate", type=float, default=0, help="the share of packets that arrive twice")
    network.add_argument("--seed", type=int, default=0, help="another number gives other faults")

    sender = parser.add_argument_group("sender")
    sender.add_argument("--encoding", choices=pcm.ENCODINGS, default="linear16")
    sender.add_argument("--packet-ms", type=float, default=20, help="(default: %(default)s)")
    sender.add_argument("--interleave", type=int, default=1, help="the packets that share their samples, 1 to 8")
    sender.add_argument("--side-info", action="store_true", help="send the spectrum in each interleaved packet")

    receiver = parser.add_argument_group("receiver")
    receiver.add_argument(
        "--delay-ms", type=number_or_auto, default=40, help="a number, or auto (default: %(default)s)"
    )
    receiver.add_argument("--clock", choices=("packets", "live"), help="(default: packets, or live for an auto delay)")
    receiver.add_argument("--method", choices=list(INTERPOLATORS), default="auto")
    parser.set_defaults(run=_run)


def number_or_auto(text: str) -> Delay:
    return "auto" if text == "auto" else float(text)


def _run(arguments: argparse.Namespace) -> None:
    source = SAMPLE_PATH if arguments.sample else arguments.input
    refuse_overwriting((source, arguments.trace), (arguments.output, arguments.damaged))
    if arguments.delay_ms == "auto" and arguments.clock == "packets":
        raise ValueError("--delay-ms auto needs --clock live")
    with ExitStack() as stack:
        reader = stack.enter_context(open_audio(source, checks.SAMPLE_RATES))
        repairer, simulation = _build(arguments, reader.sample_rate, arguments.method)
        runs = {arguments.output: simulation}
        if arguments.damaged:  # The same seed gives the same faults.
            runs[arguments.damaged] = _build(arguments, reader.sample_rate, "zero")[1]
        writers = {run: stack.enter_context(audio_writer(path, reader.sample_rate)) for path, run in runs.items()}
        progress = stack.enter_context(progress_bar(reader.length))
        for block in reader:
            for run, write in writers.items():
                write(run.push(block))
            progress.update(len(block))
        for run, write in writers.items():
            write(run.flush())
    print(json.dumps(asdict(repairer.stats)) if arguments.json else _describe(repairer.stats, arguments.output))


def _build(arguments: argparse.Namespace, sample_rate: int, method: str) -> tuple[Concealer, Simulation]:
    sender = Packetizer(
        sample_rate,
        encoding=arguments.encoding,
        packet_ms=arguments.packet_ms,
        interleave=arguments.interleave,
        side_info=arguments.side_info,
    )
    default_loss = 0 if arguments.trace else _DEFAULT_LOSS
    channel = Channel(
        loss=default_loss if arguments.loss is None else arguments.loss,
        burst=arguments.burst,
        jitter_ms=arguments.jitter_ms,
        reorder=arguments.reorder,
        duplicate=arguments.duplicate,
        trace=trace.read(arguments.trace) if arguments.trace else None,
        seed=arguments.seed,
    )
    receiver = Concealer(
        sample_rate,
        encoding=arguments.encoding,
        delay_ms=arguments.delay_ms,
        max_gap_ms=checks.MAX_GAPS_MS[1],
        method=method,
    )
    is_live = arguments.clock == "live" or arguments.delay_ms == "auto"
    return receiver, Simulation(sender, channel, receiver, live=is_live)


def _describe(stats: Stats, output: Path) -> str:
    sent = stats.packets_received + stats.packets_lost
    return (
        f"Lost {stats.packets_lost} of {sent} packets ({stats.packets_lost / max(sent, 1):.1%}), "
        f"filled {stats.concealed_ms:.0f} ms, and wrote {str(output)!r}."
    )
