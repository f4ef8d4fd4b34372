"""Putting fresh figures into the docs."""

import re
from pathlib import Path

_TABLE = r"((?:\|.*\n)+)"


def publish(printed: str, folder: Path) -> None:
    """Each table replaces the one under the same heading. Targets replace their own rows, or are added."""
    pages = {page: page.read_text() for page in folder.glob("*.md")}
    for title, table in re.findall(rf"^### (.*)\n\n{_TABLE}", printed, re.MULTILINE):
        place = re.compile(rf"^### {re.escape(title)}\n\n{_TABLE}?", re.MULTILINE)
        found = [(page, match) for page, text in pages.items() if (match := place.search(text))]
        if not found:
            raise ValueError(f"no page in {str(folder)!r} has the heading {title!r}; add it where the table belongs")
        page, match = found[0]
        rows = (match[1] or "") + table if title == "Targets" else table
        merged = {row.split("|")[1] if title == "Targets" else row: row for row in rows.splitlines(keepends=True)}
        ending = "" if match[1] else "\n"
        pages[page] = pages[page].replace(match[0], f"### {title}\n\n{''.join(merged.values())}{ending}", 1)
    for page, text in pages.items():
        page.write_text(text)
