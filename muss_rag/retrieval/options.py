"""The options of a search. Every entry point takes its names, types and checks from this file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, TypedDict

from muss_rag._checks import as_options, check_choice, check_count, check_flag, check_fraction
from muss_rag.embedding import RerankerLike, resolve_reranker
from muss_rag.errors import InputError
from muss_rag.retrieval.signals.table import checked_weights
from muss_rag.selection.options import Options

Criterion = Literal["novelty", "mean", "sum", "min"]


class SearchOptions(TypedDict, total=False):
    """The keyword arguments that every search takes, beside `k`.

    An option that is left out takes the value stored in the index's `defaults`, if there is one.

    Attributes:
        filter: Which passages may be returned, such as `{"year": {"$gte": 2020}}`. It applies before the
            selection. Over another's store it is in that store's own dialect.
        lambda_mult: 1 is top-k by cosine; towards 0 the hits are ever more diverse. The default is 0.5.
        hybrid: Whether to read the words of the query and the passages. None, the default, reads them
            wherever there are any. False is vectors alone. True reads them at `lambda_mult=1` too.
        max_per: The most hits that may share a value of a metadata key, as in `{"source": 2}`.
        max_tokens: The most tokens that the hits may have together. `k` is then an upper bound.
        length_function: Counts a text's tokens for `max_tokens`, in place of the embedder's tokenizer.
        score_threshold: Leaves out passages whose cosine to the query is lower.
        min_confidence: Stops before the first hit whose `confidence` is lower, so there may be none.
        spelling: Whether a word that no passage has is read as the near one that some have. None, the
            default, does so wherever the words are read.
        weights: By the name of a signal, laid over the shipped weights, as in `{"window": 2.0}`.
        reranker: A cross-encoder, by name or as an object, or a function from a query and texts to scores.
        second_hop: Whether to search once more for what the best passages point to. None, the default, does
            so in an index, where it is cheap, and not in another's store.
        exact: True scores every passage of an index, and False prunes. None decides by the size.
        criterion: "novelty", the default, or the paper's "mean", "sum" or "min".
        preset: "paper" is the method as published.
        n_selected_clusters: The clusters that the first stage keeps: the paper's m.
        k_per_cluster: The passages that each of them sends to the last stage: the paper's k′.
        cluster_lambda: `lambda_mult` for the first stage.
        context: How many passages before and after each hit, in its source, are joined to it. Hits that
            then touch become one, so there can be fewer than `k`.
    """

    filter: Any
    lambda_mult: float
    hybrid: bool | None
    max_per: Mapping[str, int] | None
    max_tokens: int | None
    length_function: Callable[[str], int] | None
    score_threshold: float | None
    min_confidence: float | None
    spelling: bool | None
    weights: Mapping[str, float] | None
    reranker: RerankerLike | None
    second_hop: bool | None
    exact: bool | None
    criterion: Criterion
    preset: Literal["paper"] | None
    n_selected_clusters: int | None
    k_per_cluster: int | None
    cluster_lambda: float | None
    context: int | None


OPTION_NAMES = ("k", *SearchOptions.__annotations__)
# These say which passages may be returned, whatever the method.
SCOPE = ("k", "filter", "score_threshold", "max_per", "max_tokens", "length_function", "context")
# These work on the clusters or the documents of a whole corpus.
NEED_AN_INDEX = ("exact", "preset", "n_selected_clusters", "k_per_cluster", "cluster_lambda", "context")
# The published question-answering settings. k′ = k, since the paper has k = k′ = 3.
_PAPER = {"criterion": "mean", "lambda_mult": 0.5, "cluster_lambda": 0.5, "n_selected_clusters": 10}


@dataclass
class CheckedOptions(Options):
    """The one container of options: `SearchOptions` and `k`, checked, with their defaults."""

    filter: Any = None
    hybrid: bool | None = None
    max_per: Mapping[str, int] | None = None
    max_tokens: int | None = None
    length_function: Callable[[str], int] | None = None
    score_threshold: float | None = None
    min_confidence: float | None = None
    spelling: bool | None = None
    weights: Mapping[str, float] | None = None
    reranker: RerankerLike | None = None
    second_hop: bool | None = None
    exact: bool | None = None
    preset: str | None = None
    context: int | None = None
    asks_for_weights = False
    """False for an index's stored ones, which are no mistake in a search that reads no words."""

    @classmethod
    def of(cls, given: Mapping[str, Any], stored: Mapping[str, Any] | None = None) -> "CheckedOptions":
        """`given` over an index's `stored` defaults. A preset replaces their method and keeps their scope."""
        asks_for_weights = bool(given.get("weights"))
        if stored:
            if given.get("preset") is not None:
                stored = {name: stored[name] for name in SCOPE if name in stored}
            given = overlaid(stored, given)
        for name in given.keys() - OPTION_NAMES:
            close = get_close_matches(str(name), OPTION_NAMES, n=1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(f"Unknown option {name!r}. {hint}The options are {', '.join(OPTION_NAMES)}.")
        if given.get("preset") is not None:
            chosen = {name: value for name, value in given.items() if value is not None}
            given = {**_PAPER, "k_per_cluster": given.get("k", cls.k), **chosen}
        checked = cls(**given)
        checked.asks_for_weights = asks_for_weights
        return checked

    def reads_words(self, query: str | None) -> bool:
        """λ = 1 is top-k by cosine, and the paper's criteria know no words."""
        by_default = self.hybrid is None and self.drops_copies and self.preset is None
        return bool(query and (self.hybrid or by_default))

    def corrects(self, query: str | None) -> bool:
        return self.spelling is not False and self.reads_words(query)

    @property
    def drops_copies(self) -> bool:
        return self.criterion == "novelty" and self.lambda_mult < 1

    @property
    def has_limits(self) -> bool:
        return bool(self.max_per) or self.max_tokens is not None

    def __post_init__(self) -> None:
        super().__post_init__()
        threshold = self.score_threshold
        if threshold is not None and (
            isinstance(threshold, bool) or not isinstance(threshold, Real) or not threshold <= 1
        ):
            raise InputError(f"score_threshold must be a cosine, at most 1, such as 0.3, got {threshold!r}.")
        for name in "exact", "hybrid", "second_hop", "spelling":
            if (flag := getattr(self, name)) is not None:
                setattr(self, name, check_flag(name, flag))
        if self.min_confidence is not None:
            self.min_confidence = check_fraction("min_confidence", self.min_confidence)
        if self.weights is not None:
            self.weights = checked_weights(self.weights)
        if self.max_per is not None:
            _check_max_per(self.max_per)
        if self.max_tokens is not None:
            self.max_tokens = check_count("max_tokens", self.max_tokens)
        if self.context is not None:
            self.context = check_count("context", self.context, least=0)
        if self.length_function is not None and not callable(self.length_function):
            raise InputError(f"length_function must be a function of a text, got {self.length_function!r}.")
        if self.reranker is not None:
            resolve_reranker(self.reranker)
        if self.preset is not None:
            check_choice("preset", self.preset, ["paper"])
            if names := _not_published(vars(self)):
                raise InputError(
                    f"preset='paper' is the published method, which has no {names[0]}="
                    f"{getattr(self, names[0])!r}. Leave out the preset or that option."
                )


def _check_max_per(caps: Any) -> None:
    if not isinstance(caps, Mapping) or not all(isinstance(key, str) for key in caps):
        raise InputError(
            f'max_per must give a number for each metadata key, as {{"source": 2}}, got {caps!r}.'
        )
    for key, most in caps.items():
        check_count(f"max_per[{key!r}]", most)


def _not_published(options: Mapping[str, Any]) -> list[str]:
    """The options whose values `preset="paper"` cannot take."""
    departs = {
        "hybrid": options.get("hybrid"),
        "second_hop": options.get("second_hop"),
        "spelling": options.get("spelling"),
        "weights": options.get("weights"),
        "reranker": options.get("reranker") is not None,
        "exact": options.get("exact") is False,
        "criterion": options.get("criterion") == "novelty",
    }
    return [name for name, value in departs.items() if value]


def overruled(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> list[str]:
    """The earlier options that cannot stand beside the later ones."""
    if later.get("preset") is not None:
        return [name for name in _not_published(earlier) if name not in later]
    if earlier.get("preset") is not None and "preset" not in later and _not_published(later):
        return ["preset"]
    return []


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of options, where the later setting wins, also among the keys of `vector_store_kwargs`."""
    dropped = overruled(earlier, later)
    both = {name: value for name, value in earlier.items() if name not in dropped} | dict(later)
    if isinstance(theirs := earlier.get("vector_store_kwargs"), Mapping):
        kept = {name: theirs[name] for name in theirs if name not in later or name in OPTION_NAMES}
        both["vector_store_kwargs"] = kept | as_options(
            later.get("vector_store_kwargs"), "vector_store_kwargs"
        )
    return both


def refuse_without_an_index(
    options: Mapping[str, Any], owner: str, cure: str, also: tuple[str, ...] = ()
) -> None:
    """Raise for an option that needs an index, or for one in `also` that is turned on."""
    for name in (*NEED_AN_INDEX, *also):
        if options.get(name) if name in (*also, "context") else options.get(name) is not None:
            raise InputError(
                f"{name}={options[name]!r} needs an index of the whole corpus, and {owner}. "
                f"{cure}, or leave {name} out."
            )
