"""`voxmend vowels`."""

import argparse
import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from voxmend.clients.cli.files import describe_error, printable, progress_bar, refuse_overwriting, warn
from voxmend.clients.cli.flags import add_channel_flag, add_pitch_flags, pitch_range_hz
from voxmend.service.files import vowel_table
from voxmend.service.files.alphabets import LabelCount
from voxmend.service.files.phones import Choices
from voxmend.service.files.vowel_chart import MOST_SPEAKERS, VowelChart
from voxmend.service.files.whole_file import whole_file
from voxmend.service.jobs.vowels.corpus import (
    Grid,
    Measured,
    Notice,
    Request,
    Row,
    measure_pair,
    read_grids,
    second_pass,
    sum_up,
)
from voxmend.service.jobs.vowels.corpus_files import SPEAKER_SOURCES, Pair, find_pairs
from voxmend.service.jobs.vowels.review import MOST_SOUND_MB, ReviewPage
from voxmend.service.jobs.vowels.spool import Spool
from voxmend.service.stream import checks
from voxmend.service.stream.formants.vowels import POINTS, checked_points

# Rows leave in order, so each core may run only this many files ahead.
_FILES_AHEAD = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help="a folder or a recording, with TextGrids of the same names"
    )
    parser.add_argument("-o", "--output", metavar="OUT", help="a .csv file (default: standard output)")
    parser.add_argument("--textgrids", type=Path, metavar="PATH", help="their folder or file, if it is elsewhere")
    parser.add_argument(
        "--encoding", type=_encoding, help="the TextGrids' encoding, such as windows-1252 (default: Unicode)"
    )
    parser.add_argument(
        "--tier", action="append", default=[], help="a tier of phones, by name or number; may be repeated"
    )
    parser.add_argument(
        "--word-tier", action="append", default=[], metavar="TIER", help="a tier of words, by name or number"
    )
    parser.add_argument("--vowels", nargs="+", default=[], metavar="LABEL", help="(default: IPA, ARPAbet and SAMPA)")
    parser.add_argument("--points", nargs="+", default=[], metavar="PERCENT", help="(default: 20 50 80)")
    parser.add_argument(
        "--tracks", nargs="?", const="", metavar="CSV", help="write a row for each point, here (default: as OUT)"
    )
    parser.add_argument(
        "--speaker",
        type=_speaker_source,
        default="auto",
        metavar="FROM",
        help="tier, folder, top-folder, file, or so many letters of the file's name (default: tier, or else folder)",
    )
    parser.add_argument("--whisper", action="store_true", help="plot unvoiced vowels, and measure the faintest")
    parser.add_argument(
        "--no-second-pass", action="store_true", help="do not choose tracks again by the speaker's other tokens"
    )
    parser.add_argument("--voice-quality", action="store_true", help="add cpp_db, hnr_db, h1_h2_db and tract_cm")
    add_pitch_flags(parser)
    add_channel_flag(parser)
    parser.add_argument("--plot", nargs="?", const="", metavar="PNG", help="draw a vowel chart (default: beside OUT)")
    parser.add_argument("--plot-unstressed", action="store_true", help="draw the unstressed vowels too")
    parser.add_argument("--review", type=Path, metavar="HTML", help="write a page to see, hear and strike out vowels")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="files at once (default: all cores)")
    parser.set_defaults(run=_run)


def _speaker_source(text: str) -> str:
    if text not in SPEAKER_SOURCES and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"give one of {', '.join(SPEAKER_SOURCES)}, or a number of letters")
    return text


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError("give the name of an encoding, such as windows-1252 or mac-roman") from None
    return name


class _Outputs:
    """The tables, the chart and the review page. Their files appear when `stack` closes with no error."""

    def __init__(
        self, arguments: argparse.Namespace, pairs: list[Pair], points: Sequence[float], stack: ExitStack
    ) -> None:
        table = None if arguments.output in (None, "-") else Path(arguments.output)
        tracks = Path(arguments.tracks) if arguments.tracks else None
        plot = None if arguments.plot is None else Path(arguments.plot or (table or Path("vowels")).with_suffix(".png"))
        for path, suffix in ((table, ".csv"), (tracks, ".csv"), (plot, ".png"), (arguments.review, ".html")):
            if path and path.suffix.lower() != suffix:
                raise ValueError(f"end {str(path)!r} with {suffix}")
        inputs = (path for pair in pairs for path in (pair.audio, pair.grid))
        refuse_overwriting(inputs, (table, tracks, plot, arguments.review))

        def open_table(path: Path | None, heading: str) -> BinaryIO:
            target = stack.enter_context(whole_file(path)) if path else sys.stdout.buffer
            target.write((vowel_table.BYTE_ORDER_MARK * bool(path) + heading).encode())
            return target

        wide_heading = vowel_table.wide_heading(points, voice_quality=arguments.voice_quality)
        long_heading = vowel_table.long_heading(voice_quality=arguments.voice_quality)
        self._picture = stack.enter_context(whole_file(plot)) if plot else None
        self._long = None if arguments.tracks is None else open_table(tracks or table, long_heading)
        self._wide = None if arguments.tracks == "" else open_table(table, wide_heading)
        self._review = None
        if arguments.review:
            page = stack.enter_context(whole_file(arguments.review))
            self._review = ReviewPage(page, (table or arguments.review).stem, wide_heading, points)
        self._points = points
        self._middle = min(range(len(points)), key=lambda index: abs(points[index] - 50))
        self._plots_unvoiced = arguments.whisper
        self._plots_unstressed = arguments.plot_unstressed
        self._chart = VowelChart()
        self._is_any_unstressed = False
        self.rows = self._rechosen = self._doubtful = 0

    def add(self, row: Row) -> None:
        file, token, values = row.file, row.token, row.values
        self.rows += 1
        self._rechosen += values.is_rechosen
        self._doubtful += bool(values.doubt)
        line = vowel_table.wide_row(self.rows, file, token, values)
        if self._wide:
            self._wide.write(line.encode(errors="replace"))
        if self._review:
            self._review.add(line, file, token, values, row.candidates, row.excerpt)
        if self._long:
            lines = vowel_table.long_rows(self.rows, file, token, values, self._points)
            self._long.write("".join(lines).encode(errors="replace"))
        if token.stress == "0" and not self._plots_unstressed:
            self._is_any_unstressed = True
        elif self._picture and values.has_formants and (values.voiced_fraction or self._plots_unvoiced):
            self._chart.add(printable(token.speaker), token.vowel, *values.frequency[:2, self._middle])

    def finish(self) -> None:
        if not self.rows:
            raise ValueError("no vowel was measured")
        if self._picture:
            kind = "Stressed vowels" if self._is_any_unstressed else "Vowels"
            self._chart.draw(f"{kind}, at {self._points[self._middle]:g} % of their length", self._picture)
        if left_out := len(self._chart.speakers_left_out):
            warn([f"the chart has the first {MOST_SPEAKERS} speakers, and not the other {left_out}"])
        if self._rechosen or self._doubtful:
            counts = f"{self._rechosen} of {self.rows} vowels were chosen again, and {self._doubtful} are doubtful"
            print(f"voxmend: {counts}" + "; --review FILE.html shows them" * (not self._review), file=sys.stderr)
        if self._review:
            self._review.finish()
            if left_out := self._review.sounds_left_out:
                warn([f"the page lacks the sound of {left_out} vowels, beyond {MOST_SOUND_MB} MB; review fewer files"])
        sys.stdout.flush()


def _run(arguments: argparse.Namespace) -> None:
    points = _points(arguments.points)
    jobs = checks.integer("--jobs", arguments.jobs, 1, 1024)
    pitches_hz = pitch_range_hz(arguments)
    unreadable: list[OSError] = []
    pairs = _pairs(arguments.inputs, arguments.textgrids, unreadable)
    choices = Choices(arguments.tier, arguments.word_tier, _listed(arguments.vowels))
    whole_pairs = [pair for pair in pairs if pair.audio and pair.grid]

    for error in unreadable:
        print(f"voxmend: {describe_error(error)}", file=sys.stderr)
    with ExitStack() as stack:
        outputs = _Outputs(arguments, pairs, points, stack)
        failures = len(unreadable) + _name_unpaired(pairs)
        grids, rows = stack.enter_context(Spool[Grid]()), stack.enter_context(Spool[Row]())
        choices = choices._replace(alphabet=read_grids(whole_pairs, choices, arguments.encoding, grids))
        request = Request(
            choices,
            points,
            arguments.channel,
            arguments.whisper,
            pitches_hz,
            arguments.speaker,
            arguments.voice_quality,
            bool(arguments.review),
        )
        failures += _measure(whole_pairs, grids, request, jobs, rows)
        for row in second_pass(rows, points, may_change=not arguments.no_second_pass):
            outputs.add(row)
        outputs.finish()
    if failures:
        raise ValueError(f"{failures} of {len(pairs) + len(unreadable)} files failed; the others were measured")


def _listed(words: Sequence[str]) -> list[str]:
    return [one for word in words for one in word.replace(",", " ").split()]


def _points(words: Sequence[str]) -> list[float]:
    try:
        points = [float(word.rstrip("%")) for word in _listed(words)]
    except ValueError:
        raise ValueError("--points takes percentages, such as 25 50 75") from None
    if len(points) > 1 and 0 < max(points) <= 1:
        raise ValueError("--points takes percentages, such as 25 50 75, and not fractions")
    return checked_points(points or POINTS)


def _pairs(inputs: Sequence[Path], grids: Path | None, unreadable: list[OSError]) -> list[Pair]:
    if len(inputs) == 2 and not grids and [one.suffix.lower() == ".textgrid" for one in inputs] == [False, True]:
        inputs, grids = inputs[:1], inputs[1]
    pairs = {}
    for source in inputs:
        folder = (source if source.is_dir() else source.parent) if len(inputs) > 1 else Path()
        for pair in find_pairs(source, grids, unreadable.append):
            pairs[pair.audio or pair.grid] = pair._replace(name=(folder / pair.name).as_posix())
    if not any(pair.grid for pair in pairs.values()):
        raise ValueError("no TextGrid was found; give each its recording's name, or name their folder with --textgrids")
    return list(pairs.values())


def _in_order(files: Iterable[tuple[Pair, Grid]], request: Request, jobs: int) -> Iterator[Future[Measured]]:
    """The kernels run without the GIL, so threads use all the cores."""
    pool, waiting = ThreadPoolExecutor(jobs), deque[Future[Measured]]()
    try:
        for pair, grid in files:
            waiting.append(pool.submit(measure_pair, pair, grid, request))
            if len(waiting) > _FILES_AHEAD * jobs:
                yield waiting.popleft()
        yield from waiting
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _name_unpaired(pairs: list[Pair]) -> int:
    notices = [
        Notice(pair.audio, "has no TextGrid; name their folder with --textgrids")
        for pair in pairs
        if pair.audio and not pair.grid
    ]
    notices += [
        Notice(pair.grid, "has no recording of the same name") for pair in pairs if pair.grid and not pair.audio
    ]
    for line in sum_up(notices):
        print(f"voxmend: {printable(line)}", file=sys.stderr)
    return len(notices)


def _measure(pairs: list[Pair], grids: Spool[Grid], request: Request, jobs: int, rows: Spool[Row]) -> int:
    """The first pass, into `rows`. Returns the number of files that failed."""
    failures = 0
    labels = LabelCount()
    notices: list[Notice] = []
    with progress_bar(len(pairs)) as bar:
        for future in _in_order(zip(pairs, grids, strict=True), request, jobs):
            try:
                measured = future.result()
            except (ValueError, OSError) as error:
                bar.write(f"voxmend: {describe_error(error)}", file=sys.stderr)
                failures += 1
            else:
                labels.add(measured.labels)
                notices += measured.notices
                for row in measured.rows:
                    rows.append(row)
            bar.update()
    for line in labels.summary():
        print(f"voxmend: {printable(line)}", file=sys.stderr)
    doubt = None if request.choices.vowels else labels.doubt(request.choices.alphabet)
    warn(filter(None, (*sum_up(notices), doubt)))
    return failures
