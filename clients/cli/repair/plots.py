"""The pictures of `voxmend repair --plot`."""

from pathlib import Path

from voxmend.clients.cli.files import refuse_overwriting
from voxmend.service.files import repair_plot
from voxmend.service.files.repair_plot import MOST_IN_A_PLOT, Timeline
from voxmend.service.files.whole_file import whole_file


def draw(timelines: list[Timeline], plot: Path, source: Path) -> None:
    for page, first in enumerate(range(0, len(timelines), MOST_IN_A_PLOT), 1):
        path = plot.with_stem(f"{plot.stem}-{page}") if first else plot
        refuse_overwriting((source,), (path,))
        with whole_file(path) as target:
            repair_plot.draw(timelines[first : first + MOST_IN_A_PLOT], target)
