"""What a file may hold, and the checks that come before any reader sees it."""

import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from muss_rag.errors import InputError, MUSSError

MAX_FILE_BYTES = 4 << 30
MAX_UNPACKED_BYTES = 1 << 30
# Parsed, these take many times their size: the XML or HTML in an archive, an e-mail, a page of a PDF.
MAX_MARKUP_BYTES = 256 << 20
MAX_PAGE_BYTES = 32 << 20
MAX_REPEATED_BYTES = 64 << 20
MAX_VECTOR_BYTES = 64 << 30
MAX_LINE_BYTES = 64 << 20
MAX_NESTING = 32
MAX_OPEN_TAGS = 5_000

# Both the formats before 2007 and every file with a password are OLE containers.
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def check_size(what: object, size: int, limit: int, cure: str = "Split it into smaller files.") -> None:
    if size > limit:
        raise InputError(f"{what} is over the limit of {limit >> 20:,} MiB ({size:,} bytes or more). {cure}")


def check_regular(path: Path) -> None:
    """Opening a pipe or a device could wait for ever."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        if stat.S_ISDIR(mode):
            next(path.iterdir(), None)  # Raises the reason, where the folder cannot be listed.
        raise InputError(f"{path} is not a regular file, but a folder, a pipe or a device. Name a file.")


def check_file(path: Path) -> None:
    check_regular(path)
    check_size(path, path.stat().st_size, MAX_FILE_BYTES)


def check_lines(path: Path) -> None:
    length = 0
    with path.open("rb") as file:
        while block := file.read(1 << 16):
            end = max(block.rfind(b"\n"), block.rfind(b"\r"))
            length = length + len(block) if end < 0 else len(block) - end - 1
            check_size(f"A line of {path}", length, MAX_LINE_BYTES, "Break it into lines.")


def check_archive(path: Path) -> None:
    """The sizes in a zip's directory can be trusted, because `zipfile` never unpacks past them."""
    check_file(path)
    with path.open("rb") as file:
        if file.read(len(_OLE_SIGNATURE)) == _OLE_SIGNATURE:
            raise InputError(
                f"{path} is encrypted, or in Office's format from before 2007. "
                f"Save it again as {path.suffix}, without a password."
            )
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} is encrypted. Save a copy without the password.")
    # No document is packed in another way, and for the other ways `zipfile` unpacks without a bound.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is packed by a method that the format does not allow")
    unpacked = sum(member.file_size for member in members)
    check_size(f"{path}, unpacked,", unpacked, MAX_UNPACKED_BYTES)


@contextmanager
def named_failures(path: Path, kind: str | None = None) -> Iterator[None]:
    """Turn a failure to read into an error that names the file.

    `kind` is the format that a library parses. On a damaged file those raise exceptions of any type.
    """
    try:
        yield
    except MUSSError:
        raise
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory. Split it into smaller files.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        if kind is None:
            raise
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, RecursionError):  # Each version of Python words this in its own way.
            reason = "its depth of nesting is too great"
        raise InputError(f"{path} cannot be read as {kind} ({reason}). Save or export it again.") from error
