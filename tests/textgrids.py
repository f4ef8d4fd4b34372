"""TextGrids for tests, made and saved by Praat itself."""

from itertools import pairwise

from parselmouth.praat import call


def grid(tiers, end=1.0, start=0.0):
    """`tiers` has a name and a list for each: of (start, end, label), or of (time, label) for points."""
    names = [f"t{number}" for number in range(len(tiers))]
    points = [name for name, (_, items) in zip(names, tiers, strict=True) if items and len(items[0]) == 2]
    made = call("Create TextGrid", start, end, " ".join(names), " ".join(points))
    for number, (name, items) in enumerate(tiers, 1):
        call(made, "Set tier name", number, name)
        if names[number - 1] in points:
            for item in items:
                call(made, "Insert point", number, *item)
            continue
        times = sorted({start, end, *(time for item in items for time in item[:2])})
        for time in times[1:-1]:
            call(made, "Insert boundary", number, time)
        for first, last, label in items:
            call(made, "Set interval text", number, list(pairwise(times)).index((first, last)) + 1, label)
    return made


def short_text(tiers, end=1.0, start=0):
    """The same, without Praat, which would put the names and the intervals in order."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", start, end, "<exists>", len(tiers)]
    for name, items in tiers:
        lines += ['"IntervalTier"', f'"{name}"', start, end, len(items)]
        lines += [
            value for first, last, label in items for value in (first, last, '"' + label.replace('"', '""') + '"')
        ]
    return "".join(f"{line}\n" for line in lines)
