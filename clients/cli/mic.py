"""`voxmend mic`: the demo, in a terminal."""

import argparse
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from voxmend.clients.cli.devices import Loudspeaker, Microphone, portaudio
from voxmend.clients.cli.mic_display import Display
from voxmend.clients.cli.terminal import key_reader
from voxmend.clients.sdk.blocking_client import Client
from voxmend.clients.sdk.replies import ClientError, Reply, Result
from voxmend.kernels.arrays import Samples
from voxmend.service.files.audio_file import audio_writer
from voxmend.service.files.formant_files import as_records
from voxmend.service.stream import checks
from voxmend.service.stream.formants.tracker import FormantTracker
from voxmend.service.stream.playout.methods.table import METHODS
from voxmend.service.stream.simulation.comparison import TRANSPORTS, VERSIONS, Comparison, Conditions
from voxmend.service.warm_up import warm_up

_SILENT_DEVICE_S = 5

# Takes samples, or None at the end.
Engine = Callable[[Samples | None], list[Reply]]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--list-devices", action="store_true", help="list the audio devices, and stop")
    parser.add_argument("--device", help="the microphone's number, or a part of its name")
    parser.add_argument("--output-device", help="the same for the headphones")
    parser.add_argument("--mute", action="store_true", help="play nothing")
    parser.add_argument("--record", type=Path, metavar="FILE", help="save what is heard")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    parser.add_argument(
        "--server", metavar="URL", help="use this server, with the key in VOXMEND_API_KEY if it needs one"
    )
    parser.add_argument("--json", action="store_true", help="report in JSON")
    parser.add_argument("--loss", type=float, default=0.15, help="the share of packets lost (default: %(default)s)")
    parser.add_argument("--burst", type=float, help="the mean packets in a burst (default: independent losses)")
    parser.add_argument("--delay-ms", type=float, default=Conditions.delay_ms, help="(default: %(default)s)")
    parser.add_argument("--transport", choices=TRANSPORTS, default="packets", help="(default: %(default)s)")
    parser.add_argument("--method", choices=list(METHODS), default="auto", help="(default: %(default)s)")
    parser.set_defaults(run=_run)


def _local_engine(rate: int, conditions: Conditions) -> Engine:
    comparison, tracker = Comparison(rate, conditions), FormantTracker(rate, voice_quality=True)

    def step(samples: Samples | None) -> list[Reply]:
        audio = comparison.flush() if samples is None else comparison.push(samples)
        frames = as_records(tracker.flush() if samples is None else tracker.push(samples))
        return [audio, {"type": "frames", "frames": frames}, {"type": "stats", **comparison.figures}]

    return step


def _remote_engine(url: str, rate: int, conditions: Conditions, stack: ExitStack) -> Engine:
    client = Client(url, os.environ.get("VOXMEND_API_KEY"))
    formants, network = (
        stack.enter_context(client.formants(rate, voice_quality=True)),
        stack.enter_context(client.simulate(rate, **asdict(conditions))),
    )

    def step(samples: Samples | None) -> list[Reply]:
        if samples is None:
            rest = network.finish()
            return [rest.audio.reshape(-1, len(VERSIONS)), *rest.events]
        for stream in (network, formants):
            stream.send(samples)
        return network.poll() + formants.poll()

    return step


def _run(arguments: argparse.Namespace) -> None:
    if arguments.list_devices:
        devices = portaudio().query_devices()
        print(json.dumps(list(devices)) if arguments.json else devices or "There are no audio devices.")
        return
    seconds = checks.number("--seconds", arguments.seconds, 0, math.inf)
    conditions = Conditions(
        arguments.loss, arguments.burst, arguments.delay_ms, arguments.transport, method=arguments.method
    )
    with ExitStack() as stack:
        microphone = Microphone(arguments.device)
        rate = microphone.sample_rate
        if not (arguments.server and arguments.mute):
            warm_up()
        sinks: list[Callable[[Samples], None]] = (
            [stack.enter_context(audio_writer(arguments.record, rate))] if arguments.record else []
        )
        engine = (
            _remote_engine(arguments.server, rate, conditions, stack)
            if arguments.server
            else _local_engine(rate, conditions)
        )
        if not arguments.mute:
            loudspeaker = Loudspeaker(arguments.output_device, rate)
            stack.enter_context(loudspeaker.stream)
            sinks.append(loudspeaker.write)
            print("Wear headphones, or the loudspeaker will howl. --mute plays nothing.", file=sys.stderr)
        display, failure = _listen(microphone, engine, sinks, seconds)
    if failure:  # The recording so far has been kept.
        raise failure
    figures = {name: value for name, value in display.stats.items() if name != "type"}
    sent = figures["packets_received"] + figures["packets_lost"]
    words = f"Lost {figures['packets_lost']} of {sent} packets. Dropped {microphone.dropped_blocks} late blocks."
    print(json.dumps({**figures, "dropped_blocks": microphone.dropped_blocks}) if arguments.json else words)


def _listen(
    microphone: Microphone, engine: Engine, sinks: list[Callable[[Samples], None]], seconds: float
) -> tuple[Display, Exception | None]:
    display, stopping, heard_s = Display(), threading.Event(), 0.0
    handlers = {number: signal.signal(number, lambda *_: stopping.set()) for number in (signal.SIGINT, signal.SIGTERM)}

    def play(samples: Samples | None) -> None:
        result = Result.of(engine(samples))
        for sink in sinks if len(result.audio) else ():
            sink(result.audio[:, display.version])
        display.note(result.audio[:0] if samples is None else samples, result)

    try:
        with key_reader() as keys, microphone.stream:
            print("Listening. Space or r switches repair, and q or Ctrl-C stops.", file=sys.stderr, flush=True)
            while heard_s < seconds and not stopping.is_set():
                if not len(samples := microphone.read(_SILENT_DEVICE_S)):
                    raise ValueError("the microphone stopped sending audio; is it still plugged in?")
                play(samples)
                display.draw(heard_s := heard_s + len(samples) / microphone.sample_rate)
                for key in keys().lower():
                    if key in " r":
                        display.switch_repair()
                    elif key == "q":
                        stopping.set()
        play(None)
    except (ClientError, ValueError) as error:
        return display, error
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        print(file=sys.stderr, end="\n" * sys.stderr.isatty())
    return display, None
