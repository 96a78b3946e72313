"""Names for embedders that have none: the same in every process, and different for different models.

A name is made without calling the embedder, which may cost money, and never shows a secret. It decides
whether an index accepts an embedder only where a probe (probe.py) cannot, as in format 1. Indexes of that
format store these names, digests included, so the way they are made must not change.
"""

import dis
import hashlib
import inspect
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

# Attributes that say which model an object calls. Others, such as timeouts and counters, come and go.
MODEL_ATTRIBUTES = (
    *("model", "model_name", "model_id", "repo_id", "deployment", "deployment_name", "endpoint_name"),
    *("dim", "dimension", "dimensions", "embed_dim", "size", "truncate_dim", "seed"),
)
# Attributes under which a cache or an adapter keeps the real embedder.
WRAPPED_ATTRIBUTES = ("underlying_embeddings", "_langchain_embedding")
# A lambda has no name, so it goes by the names and the constants that it uses.
WORD_LOADS = ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST", "LOAD_SMALL_INT")
NOT_THE_MODEL = re.compile(r"key|token$|secret|password|url|host|port$|timeout|retries|batch", re.IGNORECASE)


def identity(embedder: Any) -> str:
    """Such as `OpenAIEmbeddings(model='text-embedding-3-small')`, or `embed()` for a function."""
    for attribute in WRAPPED_ATTRIBUTES:
        if (wrapped := getattr(embedder, attribute, None)) is not None:
            return identity(wrapped)
    if inspect.ismethod(embedder):
        return f"{identity(embedder.__self__)}.{embedder.__name__}"
    if isinstance(embedder, partial):
        bound = {str(place): value for place, value in enumerate(embedder.args)} | embedder.keywords
        return f"partial({identity(embedder.func)}, {digest(_settings(bound))})"
    if inspect.isfunction(embedder):
        if chosen := getattr(embedder, "model_name", None):
            return str(chosen)
        captured = _captured(inspect.unwrap(embedder))
        return f"{embedder.__name__}({digest(captured) if captured else ''})"
    return f"{type(embedder).__name__}({', '.join(_model_settings(embedder))})"


def digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:8]


def _model_settings(model: Any) -> list[str]:
    values = {name: getattr(model, name, None) for name in MODEL_ATTRIBUTES}
    values["model"] = values["model"] or getattr(getattr(model, "tokenizer", None), "name_or_path", None)
    # "unknown" is LlamaIndex's default for `model_name`.
    return [f"{name}={value!r}" for name, value in values.items() if _is_plain(value) and value != "unknown"]


def _captured(function: Any) -> list[Any]:
    """What tells functions of one name apart: the constants and the models that they hold on to."""
    if not inspect.isfunction(function):
        return []
    steps = list(_instructions(function.__code__))
    parameters = inspect.signature(function).parameters.values()
    held = {parameter.name: parameter.default for parameter in parameters}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # Not assigned yet.
            held[name] = cell.cell_contents
    for step in steps:
        if step.opname == "LOAD_GLOBAL":
            value = function.__globals__.get(step.argval)
            # A global number is as likely a counter as a setting.
            held[step.argval] = None if isinstance(value, int | float) else value
    assigned = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_GLOBAL")}
    captured = _settings({name: value for name, value in held.items() if name not in assigned})
    if function.__name__ == "<lambda>":
        loaded = [step.argval for step in steps if step.opname in WORD_LOADS]
        words = set(filter(_is_plain, _unpacked(loaded)))
        words |= {value.__name__ for value in held.values() if inspect.isfunction(value)}
        captured += sorted(map(ascii, words))
    return captured


def _unpacked(constants: Iterable[Any]) -> Iterator[Any]:
    """Python 3.14 makes one constant of a slice, or of a tuple with slices, where others load the parts."""
    for constant in constants:
        if isinstance(constant, slice):
            yield from (constant.start, constant.stop, constant.step)
        elif isinstance(constant, tuple) and any(isinstance(part, slice) for part in constant):
            yield from _unpacked(constant)
        else:
            yield constant


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of its comprehensions, which only some versions of Python compile apart."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _instructions(constant)


def _settings(values: dict[str, Any]) -> list[Any]:
    settings: list[Any] = []
    for name, value in sorted(values.items()):
        if _is_plain(value):
            settings += [] if NOT_THE_MODEL.search(name) else [(name, value)]
        elif any(hasattr(value, method) for method in ("encode_query", "embed_query", "get_query_embedding")):
            settings.append(identity(value))
    return settings


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float)
