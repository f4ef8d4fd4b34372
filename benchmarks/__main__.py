"""Print every figure as Markdown, and exit with 1 if a target is missed."""

import argparse
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from benchmarks import corpus, live, peers, quality, speed
from benchmarks.report import Target, print_targets
from voxmend import warm_up

Section = Callable[[list[Path]], Iterable[Target]]

_SECTIONS: dict[str, Section] = {
    "cpu": speed.cpu,
    "slowest": speed.slowest_pushes,
    "memory": speed.memory,
    "ordinary": quality.ordinary,
    "interleaved": quality.interleaved,
    "live": live.live_clock,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of clean speech, in clips of 3 to 15 seconds")
    parser.add_argument("--traces", type=Path, help="a folder of loss traces from real calls")
    parser.add_argument("--words", action="store_true", help="also count Whisper's word errors (the 'words' extra)")
    parser.add_argument("--only", nargs="+", choices=[*_SECTIONS, "traces", "words"], help="run just these sections")
    arguments = parser.parse_args()

    sections = dict(_SECTIONS)
    try:
        clips = corpus.find_speech(arguments.speech)
        peers.require()
        if arguments.traces:
            sections["traces"] = partial(quality.real_traces, traces=corpus.read_traces(arguments.traces))
    except (OSError, ValueError) as error:
        parser.exit(2, f"{error}\n")
    if arguments.words:
        # transformers would take the checkout's kernels/ for the PyPI package of that name.
        sys.modules.update(kernels=None)  # type: ignore[call-overload]
        from benchmarks.words import word_errors  # Only this needs PyTorch.

        sections["words"] = word_errors
    for name in set(arguments.only or ()) - set(sections):
        parser.exit(2, f"--only {name} needs --{name}\n")

    warm_up()
    print(f"{len(clips)} clips; {peers.opus_version()}.\n")
    targets = [target for name in arguments.only or sections for target in sections[name](clips)]
    print_targets(targets)
    for name in ("traces", "words"):
        if name not in sections:
            print(f"Not measured: the targets that need --{name}.")
    return 0 if all(target.is_met for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
