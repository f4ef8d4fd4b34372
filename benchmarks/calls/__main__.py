"""Place a lossy call between two softphones on loopback, and write what was heard with and without the relay."""

import argparse
from pathlib import Path

import soundfile

from benchmarks.calls import lossy_call
from benchmarks.calls.phones import RATE
from benchmarks.harness import corpus
from voxmend import SAMPLE_PATH


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calls", description=__doc__)
    parser.add_argument("speech", type=Path, nargs="?", default=SAMPLE_PATH, help="an audio file (default: the sample)")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/call"), help="a folder (default: %(default)s)")
    parser.add_argument("--loss", type=float, default=0.1, help="(default: %(default)s)")
    arguments = parser.parse_args()
    try:
        speech = corpus.load(arguments.speech, RATE)
        arguments.output.mkdir(parents=True, exist_ok=True)
        for name, is_relayed in (("unrepaired.wav", False), ("repaired.wav", True)):
            heard = lossy_call.place(speech, arguments.loss, 0, is_relayed=is_relayed)
            soundfile.write(arguments.output / name, heard, RATE)
            print(f"Wrote {str(arguments.output / name)!r}.")
    except (OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
