"""What the papers' checks share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Doubles, Samples


@dataclass(frozen=True)
class Claim:
    text: str
    theirs: str
    ours: str
    holds: bool | np.bool_
    why_not: str = ""  # given for a claim that we do not list as holding


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str
    x: ArrayLike
    curves: Mapping[str, ArrayLike]


@dataclass
class Setting:
    is_quick: bool
    speech: list[Samples]  # at 8 kHz
    panels: list[Panel] = field(default_factory=list)


Check = Callable[[Setting], Sequence[Claim]]


def _energy(x: ArrayLike) -> float:
    return float(np.sum(np.square(np.asarray(x, np.float64))))


def snr_db(clean: Doubles | Samples, estimate: Doubles | Samples) -> float:
    return float(10 * np.log10((_energy(clean) + 1e-20) / (_energy(clean - estimate) + 1e-20)))


def listed(values: ArrayLike, form: str = ".1f") -> str:
    return ", ".join(format(value, form) for value in np.ravel(values))


def draw(panels: list[Panel], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.6 * columns, 3.3 * rows), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place, title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        for name, values in panel.curves.items():
            axes.plot(panel.x, values, "o-" if np.size(values) < 12 else "-", label=name, markersize=3, linewidth=1.2)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=7)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
