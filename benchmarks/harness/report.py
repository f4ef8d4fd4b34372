"""Results as Markdown."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Table = dict[str, dict[str, float]]

PRINTED: list[str] = []

_COMPARISONS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt}


@dataclass(frozen=True)
class Target:
    name: str
    measured: float
    comparison: Literal["≥", "≤", "<"]
    bound: float

    @property
    def is_met(self) -> bool:
        return bool(_COMPARISONS[self.comparison](self.measured, self.bound))


def print_table(title: str, table: Table, decimals: int = 2) -> None:
    columns = list(dict.fromkeys(column for row in table.values() for column in row))
    rows = {
        name: [f"{row[column]:.{decimals}f}" if column in row else "" for column in columns]
        for name, row in table.items()
    }
    _print(title, columns, rows)


def print_targets(targets: list[Target]) -> None:
    rows = {
        target.name: [
            f"{target.measured:.2f}",
            f"{target.comparison} {target.bound:.2f}",
            "yes" if target.is_met else "NO",
        ]
        for target in targets
    }
    _print("Targets", ["measured", "target", "met"], rows)


def _print(title: str, columns: list[str], rows: Mapping[str, list[str]]) -> None:
    lines = [["", *columns], ["---", *["---:"] * len(columns)], *([name, *cells] for name, cells in rows.items())]
    PRINTED.append(f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines))
    print(PRINTED[-1], flush=True)
