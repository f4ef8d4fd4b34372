"""`voxmend simulate`."""

import argparse
import json
import warnings
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path

from voxmend.clients.cli.files import progress_bar, refuse_overwriting, warn
from voxmend.clients.cli.flags import (
    add_channel_flag,
    add_receiver_flags,
    add_trace_flags,
    number_or_auto,
    raw_format,
    read_trace,
)
from voxmend.clients.cli.simulate_late import add_late_flags, run_late
from voxmend.clients.sample import SAMPLE_PATH
from voxmend.kernels.loading import loading_together, need, noting_needs
from voxmend.service.files.audio_file import audio_writer, open_audio
from voxmend.service.stream import checks
from voxmend.service.stream.codecs.sent_table import ENCODERS, SENT_CODECS
from voxmend.service.stream.codecs.switched import DECODERS
from voxmend.service.stream.playout.needs import need_for_gaps, need_for_holes
from voxmend.service.stream.playout.reports import Stats
from voxmend.service.stream.rtp.concealer import Concealer
from voxmend.service.stream.rtp.decoder import Decoder
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.settings import DEFAULT_SETTINGS
from voxmend.service.stream.simulation.channel import Channel
from voxmend.service.stream.simulation.return_path import ROUND_TRIPS_MS
from voxmend.service.stream.simulation.simulation import SEEDED_COUNTERS, Simulation
from voxmend.service.wire import pcm

_DEFAULT_LOSS = 0.1
_ROUND_TRIP_MS = 60
_HISTORY_MS = 3000
# The flags that suit only one kind of sender, with their defaults.
_ORDINARY_FLAGS = {"encoding": "linear16", "packet_ms": 20, "interleave": 1, "side_info": False}
_LOSS_FLAGS = {"bitrate": None, "expected_loss": None}
_SWITCHED_FLAGS = {"snr_db": None, "excitation_snr_db": None, "decoder": "optimal"}


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("input", nargs="?", type=Path, metavar="IN", help="an audio file, from 8 to 96 kHz")
    source.add_argument("--sample", action="store_true", help="use the built-in synthetic speech instead")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="where the repaired audio goes")
    parser.add_argument("--damaged", type=Path, metavar="FILE", help="also write the audio with its gaps left in")
    parser.add_argument("--rate", type=int, metavar="HZ", help="IN is bare mono samples at this rate, in --encoding")
    add_channel_flag(parser)
    parser.add_argument("--json", action="store_true", help="report in JSON")

    network = parser.add_argument_group("network")
    network.add_argument(
        "--loss", type=float, help=f"the share of packets lost, 0 to 1 (default: {_DEFAULT_LOSS}; 0 with noise)"
    )
    network.add_argument("--burst", type=float, help="the mean packets in a burst (default: independent losses)")
    add_trace_flags(network, "take the loss from this")
    network.add_argument("--jitter-ms", type=float, default=0, help="the mean extra delay of a packet")
    network.add_argument("--reorder", type=float, default=0, help="the share of packets that the next one overtakes")
    network.add_argument("--duplicate", type=float, default=0, help="the share of packets that arrive twice")
    network.add_argument("--nack", action="store_true", help="ask for lost packets again, and resend them")
    network.add_argument("--round-trip-ms", type=float, help=f"the round trip of a resend (default: {_ROUND_TRIP_MS})")
    network.add_argument("--seed", type=int, default=0, help="another number gives other faults")

    sender = parser.add_argument_group("sender")
    sender.add_argument("--encoding", choices=pcm.ENCODINGS, default="linear16")
    sender.add_argument("--packet-ms", type=float, default=20, help="(default: %(default)s)")
    sender.add_argument("--interleave", type=int, default=1, help="the packets that share their samples, 1 to 8")
    sender.add_argument("--side-info", action="store_true", help="send the spectrum in each interleaved packet")

    codec = parser.add_argument_group("a codec, instead of that sender")
    codec.add_argument("--codec", choices=list(ENCODERS), help="the codec to send; amfm is experimental")
    codec.add_argument(
        "--bitrate", type=float, help="the bit rate, in b/s or kb/s (default: 32000 below 12 kHz, otherwise 52000)"
    )
    codec.add_argument(
        "--expected-loss", type=float, help="what the encoder prepares for (default: the network's loss)"
    )

    codec.add_argument("--snr-db", type=float, help="for a switched codec, the Es/N0 of the predictor's index bits")
    codec.add_argument("--excitation-snr-db", type=float, help="the Es/N0 of its other bits (default: no noise)")
    codec.add_argument(
        "--decoder", choices=list(DECODERS), default="optimal", help="how noisy bits are decoded (default: %(default)s)"
    )

    receiver = parser.add_argument_group("receiver")
    add_receiver_flags(receiver, DEFAULT_SETTINGS, "method")
    receiver.add_argument(
        "--delay-ms", type=number_or_auto, help="how long the repair may wait, or auto (default: auto)"
    )
    receiver.add_argument(
        "--clock",
        choices=("packets", "live", "eager"),
        help="(default: packets; live with --delay-ms auto; eager with --nack)",
    )
    add_late_flags(parser)
    parser.set_defaults(run=partial(_run, vars(parser.parse_args(["--sample", "--output", "-"]))))


def _run(defaults: dict[str, object], arguments: argparse.Namespace) -> None:
    source = SAMPLE_PATH if arguments.sample else arguments.input
    refuse_overwriting((source, arguments.trace), (arguments.output, arguments.damaged))
    if arguments.late_source:
        run_late(arguments, source, defaults)
        return
    if arguments.buffer_ms is not None:
        raise ValueError("--buffer-ms has no effect without --late-source; add that")
    _choose_timing(arguments)
    _refuse_idle_flags(arguments)
    with ExitStack() as stack:
        reader = stack.enter_context(open_audio(source, checks.SAMPLE_RATES, raw_format(arguments), arguments.channel))
        with noting_needs():
            repairer, simulation = _build(arguments, reader.sample_rate, is_damaged=False)
            runs = {arguments.output: simulation}
            if arguments.damaged:  # The same seed gives the same faults.
                runs[arguments.damaged] = _build(arguments, reader.sample_rate, is_damaged=True)[1]
        _load_kernels(arguments)
        writers = {run: stack.enter_context(audio_writer(path, reader.sample_rate)) for path, run in runs.items()}
        progress = stack.enter_context(progress_bar(reader.length))
        for block in reader:
            for run, write in writers.items():
                write(run.push(block))
            progress.update(len(block))
        for run, write in writers.items():
            write(run.flush())
    warn(reader.warnings)
    print(json.dumps(asdict(repairer.stats)) if arguments.json else _describe(repairer.stats, arguments.output))


def _load_kernels(arguments: argparse.Namespace) -> None:
    """A receiver must be ready for any sender, but here the sender is known."""
    with loading_together():
        if arguments.codec:
            need(*SENT_CODECS[arguments.codec].decoder_warm_ups, *SENT_CODECS[arguments.codec].encoder_warm_ups)
        if arguments.interleave > 1:
            need_for_holes(arguments.method)
        need_for_gaps(arguments.method)


def _choose_timing(arguments: argparse.Namespace) -> None:
    """Fill in the clock, the delay and the round trip, whose defaults depend on one another."""
    if arguments.round_trip_ms is not None and not arguments.nack:
        raise ValueError("--round-trip-ms has no effect without --nack; add that")
    if arguments.nack:
        given_ms = _ROUND_TRIP_MS if arguments.round_trip_ms is None else arguments.round_trip_ms
        arguments.round_trip_ms = checks.number("--round-trip-ms", given_ms, *ROUND_TRIPS_MS)
        arguments.clock = arguments.clock or "eager"
    arguments.clock = arguments.clock or ("live" if arguments.delay_ms == "auto" else "packets")
    arguments.delay_ms = DEFAULT_SETTINGS.delay_ms if arguments.delay_ms is None else arguments.delay_ms


def _refuse_idle_flags(arguments: argparse.Namespace) -> None:
    codec = arguments.codec
    own = _ORDINARY_FLAGS if codec is None else _LOSS_FLAGS if codec in ("opus", "predictive") else _SWITCHED_FLAGS
    for name, default in (_ORDINARY_FLAGS | _LOSS_FLAGS | _SWITCHED_FLAGS).items():
        if name not in own and not (name == "encoding" and arguments.rate) and getattr(arguments, name) != default:
            condition = f"with --codec {codec}" if codec else "without --codec"
            raise ValueError(f"--{name.replace('_', '-')} has no effect {condition}; leave it out")


def _build(arguments: argparse.Namespace, sample_rate: int, *, is_damaged: bool) -> tuple[RtpReceiver, Simulation]:
    """The receiver and the simulation for one output.

    The damaged audio is that of ordinary packets with nothing filled; or, with noise, that of hard decisions.
    """
    flags = read_trace(arguments)
    is_noisy = arguments.snr_db is not None or arguments.excitation_snr_db is not None
    loss = arguments.loss if arguments.loss is not None else 0 if arguments.trace or is_noisy else _DEFAULT_LOSS
    faults = ("burst", "jitter_ms", "reorder", "duplicate", "seed", "snr_db", "excitation_snr_db")
    channel = Channel(loss=loss, trace=flags, **{name: getattr(arguments, name) for name in faults})
    round_trip_ms = None if is_damaged else arguments.round_trip_ms
    history_ms = _HISTORY_MS if arguments.nack else 0
    timing = {"delay_ms": arguments.delay_ms, "max_gap_ms": checks.MAX_GAPS_MS[1], "clock": arguments.clock}
    timing["nack"] = round_trip_ms is not None
    sender: Packetizer | Encoder
    receiver: RtpReceiver
    if arguments.codec and (is_noisy or not is_damaged):
        network_loss = loss if flags is None else float(flags.mean())
        expected_loss = network_loss if arguments.expected_loss is None else arguments.expected_loss
        sender = Encoder(
            sample_rate,
            codec=arguments.codec,
            bitrate=arguments.bitrate,
            expected_loss=expected_loss,
            history_ms=history_ms,
            **SEEDED_COUNTERS,
        )
        receiver = Decoder(
            sample_rate, decoder="hard" if is_damaged else arguments.decoder, method=arguments.method, **timing
        )
    else:
        packing = {name: getattr(arguments, name) for name in ("encoding", "packet_ms", "interleave", "side_info")}
        with warnings.catch_warnings(action="ignore"):  # Only our own receiver gets these, so G.711 may have any rate.
            sender = Packetizer(sample_rate, history_ms=history_ms, **packing, **SEEDED_COUNTERS)
        method = "zero" if is_damaged else arguments.method
        receiver = Concealer(sample_rate, encoding=arguments.encoding, pcm_rate=sample_rate, method=method, **timing)
    return receiver, Simulation(sender, channel, receiver, clock=arguments.clock, round_trip_ms=round_trip_ms)


def _describe(stats: Stats, output: Path) -> str:
    sent = stats.packets_received + stats.packets_lost
    resent = f"Got {stats.retransmitted_packets_received} packets back by asking again. " if stats.nack_count else ""
    return (
        f"{resent}Lost {stats.packets_lost} of {sent} packets ({stats.packets_lost / max(sent, 1):.1%}), "
        f"filled {stats.concealed_ms:.0f} ms, and wrote {str(output)!r}."
    )
