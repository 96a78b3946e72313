"""The search options as pydantic fields, for the frameworks' classes. Of two settings, the later one wins."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, Field, ValidationError, create_model

from muss_rag._checks import as_options, check_names
from muss_rag.errors import InputError
from muss_rag.retrieval.options import OPTION_NAMES, CheckedOptions, SearchOptions, overlaid, overruled
from muss_rag.stores.backend import ScoreBy

SEARCH_FIELDS = frozenset((*OPTION_NAMES, "fetch_k"))
# These cannot be turned off, so None leaves them to the index.
_NEVER_OFF = ("lambda_mult", "criterion")


class CallOptions(SearchOptions, total=False):
    """What one call to a retriever can set."""

    k: int
    fetch_k: int | None
    score_by: ScoreBy
    search_kwargs: Mapping[str, Any] | None


if TYPE_CHECKING:

    class _Declared(BaseModel):
        def __getattr__(self, name: str) -> Any: ...

else:
    # Of any type, since pydantic would read "3" as 3. `CheckedOptions` checks them.
    _Declared = create_model("_Declared", **dict.fromkeys(SearchOptions.__annotations__, (Any, None)))


class OptionFields(_Declared):
    """One field for each of `SearchOptions`. A field that was never set leaves the option to the index."""

    k: int = CheckedOptions.k

    def _options(self) -> dict[str, Any]:
        return given_options(vars(self), self.model_fields_set)

    def _assign(self, name: str, value: Any) -> None:
        self._unset(overruled(self._options(), {name: value}))
        super().__setattr__(name, value)

    def _unset(self, names: list[str]) -> None:
        for name in names:
            vars(self)[name] = type(self).model_fields[name].default
            self.model_fields_set.discard(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SEARCH_FIELDS:
            self._assign(name, value)
        else:
            super().__setattr__(name, value)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy, to which `update` is assigned."""
        update = update or {}
        check_names(type(self).__name__, update, type(self).model_fields)
        copy = super().model_copy(deep=deep)
        for name, value in update.items():
            setattr(copy, name, value)
        return copy


class SearchKwargsFields(OptionFields):
    """The options in LangChain's manner too. `search_kwargs` can be changed in place, so it overrides."""

    search_kwargs: dict[str, Any] = Field(default_factory=dict)

    def _options(self) -> dict[str, Any]:
        return overlaid(super()._options(), self.search_kwargs)

    def _assign(self, name: str, value: Any) -> None:
        in_kwargs, kwargs = name in self.search_kwargs, overlaid(self.search_kwargs, {name: value})
        if not in_kwargs or (value is None and name in _NEVER_OFF):
            del kwargs[name]
        super()._assign(name, value)
        self.search_kwargs = kwargs

    def __copy__(self) -> Self:
        """A filter that is put into one user's copy must not reach the others'."""
        copy = super().__copy__()
        vars(copy)["search_kwargs"] = dict(self.search_kwargs)
        return copy

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, as_options(value, name) if name == "search_kwargs" else value)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            """A field reads as the value in force."""
            if name in SEARCH_FIELDS and name in (kwargs := vars(self).get("search_kwargs", ())):
                return kwargs[name]
            return super().__getattribute__(name)


def given_options(fields: Mapping[str, Any], were_set: Any) -> dict[str, Any]:
    """The options among some fields. None, where it was set, turns off what the index has stored."""
    return {
        name: value
        for name, value in fields.items()
        if name in SEARCH_FIELDS and (value is not None or (name in were_set and name not in _NEVER_OFF))
    }


def flattened(call: Mapping[str, Any]) -> dict[str, Any]:
    """A call's options, with those of its own `search_kwargs` in their place."""
    options: dict[str, Any] = {}
    for name, value in call.items():
        later = as_options(value, name) if name == "search_kwargs" else {name: value}
        if "vector_store_kwargs" in later.keys() & options.keys():
            later = overlaid({"vector_store_kwargs": options["vector_store_kwargs"]}, later)
        options |= later
    return options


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
