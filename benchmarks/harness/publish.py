"""Write the benchmarks' printed figures into the docs.

A page takes a whole printed table by having its title as a `###` heading. To trim or merge tables, it puts a comment
above a table of its own, with a line for each printed table that it draws on:

    <!-- printed title | column | our column = printed column -->
    <!-- another printed title | row | our row = printed row -->

The cells of a named column are matched by their rows' names, and those of a named row by their columns' names. Empty
cells stay empty.
"""

import re
from functools import partial
from pathlib import Path

# Each cell's text, by its row's name and its column's.
Cells = dict[tuple[str, str], str]

_TABLE = r"((?:\|.*\n)+)"
_EXCERPT = re.compile(rf"^((?:<!-- .* \| .* -->\n)+)\n{_TABLE}", re.MULTILINE)
_SOURCE = re.compile(r"^<!-- (.*?) \| (.*) -->$", re.MULTILINE)

# The tables that need no place in the docs. Any other must have one, so that a changed title cannot go unnoticed.
PRINT_ONLY = {
    "A command on a file of 3 s with one dropout, start-up included",
    "Bit rates of those streams",
    "Call flows: % of packets carried, in the worse direction",
    "Decibels above the room, in the middle of a 900 ms gap",
    "Dropouts of 10–60 ms, one in each 0.4 s",
    "Ends of turns in Pipecat: an outage of 300 ms every 2 s",
    "Errors of voice quality on synthetic voices",
    "Kilobytes for a formant stream",
    "Kilobytes for a live stream",
    "Kilobytes for a stream",
    "Lag in ms: an hour in real time, with a stall of up to 3 s each minute",
    "Learning four levels from 40,000 steps, with candidates 0.1 σ apart",
    "Mean absolute error in Hz: the second pass, clean",
    "Megabytes through a soak of 30 minutes and 4800 calls",
    "Microseconds to decode 20 ms of soft symbols",
    "Microseconds to pace 20 ms",
    "Milliseconds for one push: 10 % loss",
    "Milliseconds for the slowest push of interleaved packets: 30 % loss",
    "Milliseconds from mouth to ear, beyond the devices and the delay",
    "Of 1000 PINs to NetEq, each with one gap",
    "Open vowels in aligned speech",
    "PESQ of switched-dpcm as the SNR moves between −2 and 10 dB",
    "PESQ that the best other setting would add",
    "Pacing recorded speech: breaks a minute from each source",
    "Pacing recorded speech: means over four late sources",
    "Peak megabytes for a long recording",
    "Pitch and formants in real running speech",
    "Repairing a G.711 capture with 1 % loss, start-up included",
    "Resynthesis of voiced speech from four formants",
    "Sawtooth smoothing at lags of 20 to 100, beside hmmlearn's scaled forward-backward",
    "Senders whose voice detector gives no sign",
    "Sung notes: pitch from 210 to 980 Hz, and formants' error in Hz above 450",
    "The AM–FM coders at 8 kHz, with no loss",
    "The live clock: 8 kHz, 2 % loss, exponential jitter",
    "The pull clock: an hour with a reader that drifts",
    "The relay beside a bare forwarder: no loss, delay 60 ms",
    "The switched coders: PESQ unless stated",
    "What the relay holds after its calls have ended",
    "voxmend vowels on a folder",
}


def publish(printed: str, folder: Path) -> None:
    """Refresh the pages below `folder` from the printed tables, but never from the targets.

    Figures from tables that were not printed are kept. If a name does not match, raise ValueError and write nothing.
    """
    tables = dict(re.findall(rf"^### (.*)\n\n{_TABLE}", printed, re.MULTILINE))
    tables.pop("Targets", None)
    pages = {page: page.read_text() for page in folder.rglob("*.md")}
    places = {title for text in pages.values() for title in _titles(text)}
    if unplaced := sorted(tables.keys() - places - PRINT_ONLY):
        raise ValueError(f"no page in {str(folder)!r} takes {unplaced}; give each a place, or list it in PRINT_ONLY")
    refreshed = {page: _refresh_page(text, tables) for page, text in pages.items()}
    for page, text in refreshed.items():
        if text != pages[page]:
            page.write_text(text)


def _titles(text: str) -> list[str]:
    """Return the titles of the printed tables that a page has a place for."""
    excerpted = [title for comments, _ in _EXCERPT.findall(text) for title, _ in _SOURCE.findall(comments)]
    return [*re.findall(r"^### (.*)\n\n", text, re.MULTILINE), *excerpted]


def _refresh_page(text: str, tables: dict[str, str]) -> str:
    for title, table in tables.items():
        if match := re.search(rf"^### {re.escape(title)}\n\n{_TABLE}?", text, re.MULTILINE):
            ending = "" if match[1] else "\n"
            text = text.replace(match[0], f"### {title}\n\n{table}{ending}", 1)
    return _EXCERPT.sub(partial(_refresh_excerpt, tables), text)


def _refresh_excerpt(tables: dict[str, str], match: re.Match[str]) -> str:
    """Return the comments and the table below them, with each figure that was printed replaced."""
    comments, table = match.groups()
    cells = _cells(table)
    sources = _sources(comments, cells)
    for place in filter(cells.get, cells):
        if place not in sources:
            raise ValueError(f"no comment names a source for the row and column {place}")
        title, source = sources[place]
        if title in tables:
            cells[place] = _cells(tables[title]).get(source, "")
            if not cells[place]:
                raise ValueError(f"the printed table {title!r} has no figure for the row and column {source}")
    header, rule, *lines = table.splitlines(keepends=True)
    columns = _split(header)[1:]
    rows = [[name, *(cells[name, column] for column in columns)] for name, *_ in map(_split, lines)]
    return f"{comments}\n{header}{rule}" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _sources(comments: str, cells: Cells) -> dict[tuple[str, str], tuple[str, tuple[str, str]]]:
    """Return the printed title, row and column that the comments give for each cell."""
    sources = {}
    for title, names in _SOURCE.findall(comments):
        for name in names.split(" | "):
            ours, _, theirs = name.partition(" = ")
            for row, column in cells:
                if ours == column:
                    sources[row, column] = (title, (row, theirs or ours))
                elif ours == row:
                    sources[row, column] = (title, (theirs or ours, column))
    return sources


def _cells(table: str) -> Cells:
    header, _, *rows = map(_split, table.splitlines())
    return {(name, column): cell for name, *row in rows for column, cell in zip(header[1:], row, strict=True)}


def _split(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]
