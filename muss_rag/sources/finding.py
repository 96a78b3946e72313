"""The files under the paths that a user names."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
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


class Exclusions:
    """The files under the roots that patterns such as `drafts/**` or `*.log` leave out."""

    def __init__(self, patterns: str | Iterable[str], roots: list[Path]) -> None:
        self._roots, self._patterns = set(roots), dict[str, tuple[str, ...]]()
        for pattern in [patterns] if isinstance(patterns, str | Path) else patterns:
            if not isinstance(pattern, str | Path) or not Path(pattern).parts:
                raise InputError(f"exclude has {pattern!r}. Give a pattern such as 'drafts/**' or '*.log'.")
            self._patterns[str(pattern)] = Path(pattern).parts
        self.unused = set(self._patterns)

    def __contains__(self, file: Path) -> bool:
        if not self._patterns:
            return False
        inner = [file.relative_to(folder).parts for folder in file.parents if folder in self._roots]
        inner += [(file.name,)] * (file in self._roots)
        # A path may also be typed as the shell completes it.
        paths = [*inner, file.parts]
        paths += [Path(os.path.relpath(file)).parts] if file.anchor == Path.cwd().anchor else []
        names = [(name,) for path in inner for name in path]
        matching = {
            pattern
            for pattern, parts in self._patterns.items()
            if any(
                _matches(path, parts) for path in (paths if parts[1:] or pattern.startswith("./") else names)
            )
        }
        self.unused -= matching
        return bool(matching)


def _matches(path: tuple[str, ...], pattern: tuple[str, ...]) -> bool:
    """Whether the pattern names the path, or a folder on the way to it."""
    if not pattern or not path:
        return not pattern
    if pattern[0] == "**":
        return any(_matches(path[at:], pattern[1:]) for at in range(len(path)))
    return fnmatchcase(path[0], pattern[0]) and _matches(path[1:], pattern[1:])


def _walk(roots: list[Path], seen: set[str]) -> Iterator[Path]:
    # A plain file comes with its real path, since asking the system for that is slow.
    pending: deque[tuple[Path, str | None]] = deque((root, None) for root in roots)
    while pending:
        path, real_file = pending.popleft()
        real = real_file or os.path.realpath(path)
        if real in seen:
            continue
        seen.add(real)
        entries = None if real_file else _entries(real)
        if entries is None:
            yield path
            continue
        pending.extendleft(
            (path / entry.name, entry.path if entry.is_file() else None)
            for entry in reversed(entries)
            if not entry.is_symlink()
        )
        # Links come last, so that a file keeps its own name when a link to it appears.
        links = [path / entry.name for entry in entries if entry.is_symlink()]
        pending.extend((link, None) for link in links if not _leads_up(link))


def _entries(folder: str) -> list[os.DirEntry[str]] | None:
    """By name. None for what is not a folder that can be opened."""
    try:
        with os.scandir(folder) as listing:
            return sorted(
                (e for e in listing if not e.name.startswith(_SKIPPED_PREFIXES)), key=lambda e: e.name
            )
    except OSError:
        return None


def _leads_up(link: Path) -> bool:
    """A link to a folder above it is a loop, and would bring in everything else in that folder."""
    return link.parent.resolve().is_relative_to(os.path.realpath(link))
