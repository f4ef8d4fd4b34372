"""Finding a corpus's recordings, pairing them with their TextGrids, and naming their speakers."""

import os
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

SPEAKER_SOURCES = ("auto", "tier", "folder", "top-folder", "file")

# Where several recordings share a name, the first of these is used.
_AUDIO_SUFFIXES = ".wav .flac .aiff .aif .sph .w64 .caf .au .m4a .ogg .opus .webm .mp3 .aac .wma .mp4 .mov".split()  # noqa: SIM905
_GRID_SUFFIX = ".textgrid"


class Pair(NamedTuple):
    """Either file may be missing."""

    name: str  # the path below the folder that was given
    audio: Path | None
    grid: Path | None
    root: Path


def find_pairs(source: Path, grids: Path | None, on_unreadable: Callable[[OSError], object]) -> list[Pair]:
    """`source` is a folder, a recording or a TextGrid. `grids` is their folder or file, if it is elsewhere."""
    for path in filter(None, (source, grids)):
        path.stat()
    is_folder = source.is_dir()
    root = source if is_folder else source.parent
    if is_folder:
        files = list(_walk(root, on_unreadable))
    else:
        files = [one for one in root.iterdir() if _key(one, root) == _key(source, root)]
    sounds = [one for one in files if one.suffix.lower() in _AUDIO_SUFFIXES]
    sounds.sort(key=lambda one: _AUDIO_SUFFIXES.index(one.suffix.lower()), reverse=True)
    audio = {_key(one, root): one for one in sounds}
    if not is_folder and source.suffix.lower() != _GRID_SUFFIX:
        audio = {_key(source, root): source}
    if grids and not grids.is_dir():
        if len(audio) != 1:
            raise ValueError("--textgrids names one file, so name one recording; or give a folder of TextGrids")
        found = dict.fromkeys(audio, grids)
    else:
        listed = _walk(grids, on_unreadable) if grids else files
        found = {_key(one, grids or root): one for one in listed if one.suffix.lower() == _GRID_SUFFIX}
    keys = sorted(audio.keys() | found.keys()) if is_folder else [_key(source, root)]
    return [
        Pair(audio[key].relative_to(root).as_posix() if key in audio else key, audio.get(key), found.get(key), root)
        for key in keys
    ]


def speaker_of(audio: Path, root: Path, from_tier: str, source: str) -> str:
    """`source` is one of SPEAKER_SOURCES, or the number of letters of the file's name that are the speaker's."""
    if source == "tier" or (source == "auto" and from_tier):
        return from_tier
    if source == "file" or source.isdecimal():
        return audio.stem[: None if source == "file" else int(source)]
    folders = audio.relative_to(root).parts[:-1]
    if not folders:
        return os.path.basename(os.path.abspath(root))  # noqa: PTH100, PTH119 (a link keeps its own name)
    return folders[0] if source == "top-folder" else folders[-1]


def _walk(root: Path, on_unreadable: Callable[[OSError], object]) -> Iterator[Path]:
    """Links are followed, and each folder is read once. Hidden files are left out, such as macOS's ._ copies."""
    real_root = root.resolve()
    seen = {real_root, *real_root.parents}
    linked = [root]
    while linked:  # Links wait, so that a folder that is also here under its own name keeps that.
        top = linked.pop(0)
        if top != root and top.resolve() in seen:
            continue
        for parent, folders, names in os.walk(top, onerror=on_unreadable):
            seen.add(Path(parent).resolve())
            below = [Path(parent, name) for name in sorted(folders) if not name.startswith((".", "__MACOSX"))]
            linked += filter(Path.is_symlink, below)
            folders[:] = [one.name for one in below if not one.is_symlink() and one.resolve() not in seen]
            for path in (Path(parent, name) for name in names if not name.startswith(".")):
                try:
                    if not path.suffix:  # It may be a link to a speaker's folder that is gone.
                        path.stat()
                    yield path
                except OSError as error:
                    on_unreadable(error)


def _key(path: Path, root: Path) -> str:
    return unicodedata.normalize("NFC", (path.parent.relative_to(root) / path.stem).as_posix())
