"""Picking from a pool of candidates that another search found."""

import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from numpy.typing import ArrayLike
from pydantic import ValidationError

from muss_rag.embedding import Embedder
from muss_rag.errors import InputError
from muss_rag.index.inputs import as_list
from muss_rag.selection import Selection, rerank
from muss_rag.selection.inputs import Scores, Vectors, as_query, check_finite, unit_rows
from muss_rag.selection.options import Options

Item = TypeVar("Item")


def check_names(owner: str, given: Mapping[str, Any], allowed: Collection[str]) -> None:
    """Both frameworks drop unknown arguments in silence."""
    for name, value in given.items():
        if name not in allowed:
            takes = f"It takes {', '.join(allowed)}" if allowed else "Leave it out"
            raise InputError(f"{owner} has no option {name!r} (given as {value!r}). {takes}.")


def as_options(options: Any, name: str) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise InputError(f"{name} must be a dictionary of options, got {reprlib.repr(options)}.")
    return dict(options or {})


@contextmanager
def checked_fields(owner: str) -> Iterator[None]:
    """What only pydantic checks is refused with our error too."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{owner} cannot take {name}={reprlib.repr(first['input'])}. {first['msg']}."
        ) from None


def instances(items: Iterable[Item], kind: type, name: str) -> list[Item]:
    items = as_list(items, name)
    for row, item in enumerate(items):
        if not isinstance(item, kind):
            # Both frameworks have a class named Document.
            found = f"{type(item).__module__}.{type(item).__name__}"
            raise InputError(f"Expected {name}, and item {row} is {reprlib.repr(item)} ({found}).")
    return items


def merged(*mappings: Mapping[str, Any]) -> dict[str, Any]:
    """Options that can be spelled in several ways, where no spelling may hide another."""
    options: dict[str, Any] = {}
    for mapping in mappings:
        for name, value in mapping.items():
            if options.setdefault(name, value) is not value and options[name] != value:
                raise InputError(f"{name} is given twice, as {options[name]!r} and as {value!r}. Keep one.")
    return options


def check_dimension(query_vector: Vectors, dimension: int, embedder: Embedder) -> None:
    if len(query_vector) != dimension:
        raise InputError(
            f"The query has {len(query_vector)} dimensions and the passages have {dimension}. The embedder "
            f"is {embedder.name}: queries and passages must be embedded by one model."
        )


def cosines(query_vector: Vectors, vectors: Vectors, embedder: Embedder) -> Scores:
    check_dimension(query_vector, vectors.shape[1], embedder)
    check_finite(vectors, "The list of candidates")
    return unit_rows(vectors) @ unit_rows(query_vector[None])[0]


def checked_query(vector: ArrayLike) -> Vectors:
    query_vector = as_query(vector, "The query's vector")
    check_finite(query_vector[None], "The query's vector")
    return query_vector


def pick(query_vector: Vectors, vectors: Vectors, options: Options, scores: Any = None) -> Selection:
    return rerank(
        query_vector,
        vectors,
        options.k,
        lambda_mult=options.lambda_mult,
        criterion=options.criterion,
        scores=scores,
    )
