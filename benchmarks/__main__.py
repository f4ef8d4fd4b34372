"""Print every figure as Markdown, and exit with 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import parselmouth

from benchmarks import (
    amfm,
    demo,
    files,
    hmm,
    live,
    portable,
    predictive,
    quality,
    speed,
    switched,
)
from benchmarks.calls import grid, oracle, overload, relay
from benchmarks.formants import formant_cases, phonetics, resonances, tracker, voice_quality, voicing
from benchmarks.harness import corpus, peers
from benchmarks.harness.publish import publish
from benchmarks.harness.report import PRINTED, Target, print_targets
from benchmarks.pacing import cost as pacing_cost
from benchmarks.pacing import quality as pacing
from benchmarks.phone import drift, endpoint, gateway, keys, transcoded
from benchmarks.receiver import captures, codecs, jitter_buffer, neural, resending
from benchmarks.server import load, shedding
from voxmend import warm_up

Section = Callable[[list[Path]], Iterable[Target]]


def _agents(clips: list[Path]) -> Iterable[Target]:
    from benchmarks.agents.quality import beside_stock  # Pipecat is slow to load, and logs as it does.

    return beside_stock(clips)


def _turns(clips: list[Path]) -> Iterable[Target]:
    from benchmarks.agents.outages import turns

    return turns(clips)


_SECTIONS: dict[str, Section] = {
    "cpu": speed.cpu,
    "slowest": speed.slowest_pushes,
    "slowest-interleaved": speed.slowest_interleaved_pushes,
    "memory": speed.memory,
    "live-memory": jitter_buffer.live_memory,
    "opus-cpu": codecs.cpu,
    "ffmpeg-cpu": codecs.beside_ffmpeg,
    "codecs": codecs.quality,
    "formant-cpu": tracker.cpu,
    "formant-memory": tracker.memory,
    "predictive-cost": predictive.cost,
    "predictive": predictive.narrow_band,
    "predictive-wide": predictive.wide_band,
    "expected-loss": predictive.true_loss,
    "switched-cpu": switched.cpu,
    "hmm": hmm.speed,
    "switched": switched.quality,
    "load": load.against_echo,
    "live-load": load.live_against_echo,
    "portable": portable.beside_native,
    "server-overload": shedding.overload,
    "cores": load.streams_for_each_core,
    "demo": demo.mouth_to_ear,
    "long-file": files.long_file,
    "captures": captures.beside_tshark,
    "capture-reports": captures.reports,
    "short-file": files.short_file,
    "relay-calls": relay.real_calls,
    "relay-cost": relay.cost,
    "relay-neteq": grid.to_neteq,
    "relay-keys": grid.keys_to_neteq,
    "relay-rtpengine": overload.cost_beside_rtpengine,
    "relay-flows": oracle.beside_rtpengine,
    "relay-overload": overload.overload,
    "relay-leaks": relay.leaks,
    "gstreamer": endpoint.from_gstreamer,
    "phone-load": endpoint.calls_on_a_core,
    "gateway": gateway.behind_a_gateway,
    "asterisk": transcoded.through_asterisk,
    "drift": drift.drifting_reader,
    "keys": keys.in_band_keys,
    "agents": _agents,
    "turns": _turns,
    "pacing": pacing.recorded_speech,
    "pacing-hour": pacing_cost.endless_source,
    "pacing-cpu": pacing_cost.cpu,
    "dropouts": files.dropouts,
    "coded-dropouts": files.coded_dropouts,
    "soak": load.soak,
    "ordinary": quality.ordinary,
    "long-gaps": neural.long_gaps,
    "interleaved": quality.interleaved,
    "amfm": amfm.quality,
    "live": live.live_clock,
    "resynthesis": tracker.resynthesis,
    "synthetic": tracker.synthetic,
    "running-speech": phonetics.running_speech,
    "resonances": resonances.real_speech,
    "hard-vowels": resonances.hard_vowels,
    "voice-quality": voice_quality.voice_quality,
    "notes": phonetics.notes,
    "corpus": phonetics.corpus_size,
}
_OPTIONAL = {
    "traces": "--traces",
    "predictive-traces": "--traces",
    "dred": "--traces",
    "resending": "--traces",
    "vowels": "--vowels",
    "vowel-table": "--vowels",
    "noisy-vowels": "--vowels and --noise",
    "second-pass": "--vowels and --noise",
    "aligned-speech": "--aligned",
    "voicing": "--pitch",
    "languages": "--languages",
    "words": "--words",
    "outages": "--words",
    "pacing-piper": "--words",
    "pacing-words": "--words",
}


def _optional_sections(arguments: argparse.Namespace) -> Iterator[tuple[str, Section]]:
    yield "switched-curves", partial(switched.curves, folder=(arguments.publish or Path("build")) / "images")
    yield "neteq", partial(jitter_buffer.beside_neteq, arrivals=arguments.arrivals)
    if arguments.traces:
        traces = corpus.read_traces(arguments.traces)
        yield "traces", partial(quality.real_traces, traces=traces)
        yield "resending", partial(resending.simulated_links, traces=traces)
        yield "predictive-traces", partial(predictive.real_traces, traces=traces)
        yield "dred", partial(predictive.beside_dred, traces=traces)
    if arguments.vowels:
        cases = formant_cases.read_vowels(arguments.vowels)
        yield "vowels", lambda _: tracker.vowels(cases)
        yield "vowel-table", lambda _: phonetics.vowel_table(cases)
        if arguments.noise:
            noises = corpus.find_audio(arguments.noise)
            yield "noisy-vowels", lambda _: tracker.noisy_vowels(cases, noises)
            yield "second-pass", lambda _: phonetics.second_pass(cases, arguments.vowels, noises)
    if arguments.aligned:
        yield "aligned-speech", lambda _: phonetics.aligned_speech(arguments.aligned)
    if arguments.pitch:
        backgrounds = corpus.find_audio(arguments.noise) if arguments.noise else []
        yield "voicing", lambda _: voicing.against_laryngograph(arguments.pitch, backgrounds)
    if arguments.languages:
        yield "languages", lambda _: resonances.real_speech(arguments.languages, "other languages")
    if arguments.words:
        # transformers would take the checkout's kernels/ for the PyPI package of that name.
        sys.modules.update(kernels=None)  # type: ignore[call-overload]
        from benchmarks.agents.outages import words_and_pesq
        from benchmarks.words import word_errors  # Only this needs PyTorch.

        yield "words", word_errors
        yield "outages", words_and_pesq
        yield "pacing-piper", pacing.synthesised_speech
        yield "pacing-words", pacing.word_errors


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of clean speech, in clips of 3 to 15 seconds")
    parser.add_argument("--traces", type=Path, help="a folder of loss traces from real calls")
    parser.add_argument("--arrivals", type=Path, help="a folder of CSV files: sequence, sent_ms, arrived_ms")
    parser.add_argument("--aligned", type=Path, help="a folder of recordings with TextGrids")
    parser.add_argument("--vowels", type=Path, help="a folder of vowels with measured formants")
    parser.add_argument("--noise", type=Path, help="a folder of recorded noise")
    parser.add_argument("--pitch", type=Path, help="a folder of speech, with a laryngograph's pitch in .f0ref files")
    parser.add_argument("--languages", type=Path, nargs="+", metavar="CLIP", help="speech in other languages")
    parser.add_argument("--words", action="store_true", help="also count Whisper's word errors (the 'words' extra)")
    parser.add_argument("--publish", type=Path, metavar="DOCS", help="write the tables and plots into these docs")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*_SECTIONS, "switched-curves", "neteq", *_OPTIONAL],
        help="run just these sections",
    )
    arguments = parser.parse_args()
    try:
        clips = corpus.find_audio(arguments.speech)
        peers.require()
        sections = _SECTIONS | dict(_optional_sections(arguments))
    except (OSError, ValueError) as error:
        parser.exit(2, f"{error}\n")
    for name in set(arguments.only or ()) - set(sections):
        parser.exit(2, f"--only {name} needs {_OPTIONAL[name]}\n")

    warm_up()
    print(f"{len(clips)} clips; {peers.opus_version()}; Praat {parselmouth.PRAAT_VERSION}.\n")
    targets = [target for name in arguments.only or sections for target in sections[name](clips)]
    print_targets(targets)
    if arguments.publish:
        publish("\n".join(PRINTED), arguments.publish)
    for name, flags in _OPTIONAL.items():
        if name not in sections and not arguments.only:
            print(f"Not measured: the targets that need {flags}.")
    return 0 if all(target.is_met for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
