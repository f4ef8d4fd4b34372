"""Print each paper's claims beside our results, and exit with 1 if one that we list as holding does not."""

import argparse
import sys
from pathlib import Path

from benchmarks.harness import corpus
from benchmarks.harness.publish import publish
from benchmarks.papers import arildsen, chen_chen, krishnamurthy_moore_xia, krishnamurthy_poor, lu_doerschuk
from benchmarks.papers.claims import Check, Setting, draw
from voxmend import SAMPLE_PATH

PAPERS: dict[str, Check] = {
    "Chen–Chen": chen_chen.check,
    "Arildsen": arildsen.check,
    "Krishnamurthy–Poor": krishnamurthy_poor.check,
    "Krishnamurthy–Moore–Xia": krishnamurthy_moore_xia.check,
    "Lu–Doerschuk": lu_doerschuk.check,
}
_MOST_CLIPS = 10


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs, and no plots")
    parser.add_argument("--speech", type=Path, help="a folder of clean speech (default: the built-in sample)")
    parser.add_argument("--publish", type=Path, metavar="DOCS", help="write the table and the plots into these docs")
    arguments = parser.parse_args(argv)
    try:
        clips = corpus.find_audio(arguments.speech)[:_MOST_CLIPS] if arguments.speech else [SAMPLE_PATH]
    except ValueError as error:
        parser.exit(2, f"{error}\n")
    speech, folder = [corpus.load(clip, 8000) for clip in clips], (arguments.publish or Path("build")) / "images"
    lines, broken = ["### The claims\n", "| authors | claim | theirs | ours | holds |", "| --- " * 5 + "|"], 0
    print(*lines, sep="\n")
    for authors, check in PAPERS.items():
        for claim in check(setting := Setting(arguments.quick, speech)):
            broken += not claim.holds and not claim.why_not
            verdict = "yes" if claim.holds else f"no: {claim.why_not}" if claim.why_not else "**NO LONGER**"
            lines.append(f"| {authors} | {claim.text} | {claim.theirs} | {claim.ours} | {verdict} |")
            print(lines[-1], flush=True)
        if not arguments.quick:
            draw(setting.panels, folder / f"{authors.lower().replace('–', '-')}.png")
    if not arguments.quick:
        print(f"\nThe plots are in {str(folder)!r}.")
    if arguments.publish:
        publish("\n".join(lines) + "\n", arguments.publish)
    return min(broken, 1)


if __name__ == "__main__":
    sys.exit(main())
