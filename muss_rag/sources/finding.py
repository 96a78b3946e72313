"""The files under the paths that a user names."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from muss_rag.errors import InputError

# Hidden entries, Office's lock files, and the resource forks in a zip made on a Mac.
_SKIPPED_PREFIXES = (".", "~$", "__MACOSX")


def find_files(paths: str | Path | Iterable[str | Path], *, exclude: Iterable[Path] = ()) -> Iterator[Path]:
    """Each file once, in a fixed order, leaving out hidden entries and the folders in `exclude`.

    A broken link or a closed folder is yielded too, so that the attempt to read it names it.
    """
    roots = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    for root in roots:
        if not os.path.lexists(root):
            raise InputError(f"{root} does not exist. Name a file or a folder.")
    return _walk(roots, {os.path.realpath(path) for path in exclude})


def _walk(roots: list[Path], seen: set[str]) -> Iterator[Path]:
    pending = deque(roots)
    while pending:
        path = pending.popleft()
        real = os.path.realpath(path)
        if real in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(path) as listing:
                links = {e.name: e.is_symlink() for e in listing if not e.name.startswith(_SKIPPED_PREFIXES)}
        except OSError:
            yield path
            continue
        pending.extendleft(path / name for name in sorted(links, reverse=True) if not links[name])
        # Links come last, so that a file keeps its own name when a link to it appears.
        pending.extend(path / name for name in sorted(links) if links[name] and not _leads_up(path / name))


def _leads_up(link: Path) -> bool:
    """A link to a folder above it is a loop, and would bring in everything else in that folder."""
    return link.parent.resolve().is_relative_to(os.path.realpath(link))
