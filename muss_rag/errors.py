"""Every error that muss-rag raises on purpose is a `MUSSError`."""

from importlib import import_module
from types import ModuleType


class MUSSError(Exception):
    """The base of all kinds. The message names the cause and the cure."""


class InputError(MUSSError, ValueError):
    """An argument, or a file to be read, is not acceptable."""


class StorageError(MUSSError):
    """An index folder is damaged, too new, changed by another writer, or cannot be written."""


class IndexNotFoundError(StorageError, InputError, FileNotFoundError):
    """The path holds no index."""


class ModelError(MUSSError):
    """A model could not be downloaded, loaded or called."""


class MissingExtraError(MUSSError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} cannot be imported ({error}). It comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of muss-rag.'
        ) from error
