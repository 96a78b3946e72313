"""The values that metadata and payloads can hold, and the JSON that stores them."""

import json
import math
import reprlib
from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import PurePath
from typing import Any
from uuid import UUID

import numpy as np

from muss_rag.errors import InputError

MAX_DEPTH = 100

# What JSON lacks is stored as {"$tag": text}. A user's key that starts with "$" gets a second "$".
_TAGS = {
    "$datetime": datetime.fromisoformat,
    "$date": date.fromisoformat,
    "$time": time.fromisoformat,
    "$float": float,
}
_ATOMS = frozenset((str, int, bool, type(None)))
_dump = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def encode(value: Any, name: str) -> str:
    try:
        return _dump(_tagged(value, 0))
    except ValueError as error:
        raise InputError(f"{name} cannot be stored: {error}") from None


def decode(text: str) -> Any:
    return (_tagged_decoder if '"$' in text else _plain_decoder).raw_decode(text)[0]


def _tagged(value: Any, depth: int) -> Any:
    if type(value) in _ATOMS:
        return value
    if isinstance(value, dict | list | tuple | Mapping):
        if depth >= MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep, or contains itself. Flatten it.")
        if isinstance(value, list | tuple):
            return [_tagged(item, depth + 1) for item in value]
        return {
            _escaped(key): item if type(item) in _ATOMS else _tagged(item, depth + 1)
            for key, item in value.items()
        }
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else {"$float": str(float(value))}
    if isinstance(value, np.datetime64):
        # Finer than a microsecond, NumPy would give a bare integer.
        finer = isinstance(value.item(), int)
        return _tagged((value.astype("datetime64[us]") if finer else value).item(), depth)
    if isinstance(value, np.ndarray):
        return _tagged(list(value) if value.ndim else value[()], depth)
    if isinstance(value, np.generic) and value.dtype.kind in "biuU":
        return value.item()
    if isinstance(value, date | time):
        tag = "$datetime" if isinstance(value, datetime) else "$date" if isinstance(value, date) else "$time"
        return {tag: value.isoformat()} if value == value else None  # pandas' NaT is a datetime.
    if isinstance(value, PurePath | UUID):
        return str(value)
    if isinstance(value, str | int):
        return value
    raise ValueError(
        f"it holds {reprlib.repr(value)} of type {type(value).__name__}. "
        "Convert that to a string, number, boolean, date, list or dictionary."
    )


def _escaped(key: Any) -> str:
    if not isinstance(key, str):
        raise ValueError(f"it has the key {reprlib.repr(key)}. Keys must be strings.")
    return "$" + key if key.startswith("$") else key


def _untagged(entries: dict[str, Any]) -> Any:
    if len(entries) == 1 and (tag := next(iter(entries))) in _TAGS:
        return _TAGS[tag](entries[tag])
    return {key.removeprefix("$"): value for key, value in entries.items()}


_plain_decoder = json.JSONDecoder()
_tagged_decoder = json.JSONDecoder(object_hook=_untagged)
