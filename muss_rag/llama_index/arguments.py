"""The arguments of LlamaIndex's MMR, under the names of our options."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from muss_rag._checks import as_options, check_choice, check_count, check_fraction, merged
from muss_rag.errors import InputError

_OURS = ("mmr_", "lambda_mult", "score_by")


def mmr_options(vector_store_kwargs: Mapping[str, Any], k: int) -> dict[str, Any]:
    rest = dict(vector_store_kwargs)
    renamed: list[dict[str, Any]] = []
    if (threshold := rest.pop("mmr_threshold", None)) is not None:
        renamed.append({"lambda_mult": check_fraction("mmr_threshold", threshold)})
    if (size := rest.pop("mmr_prefetch_k", None)) is not None:
        renamed.append({"fetch_k": check_count("mmr_prefetch_k", size)})
    if (factor := rest.pop("mmr_prefetch_factor", None)) is not None:
        if not isinstance(factor, Real) or not 1 <= float(factor) < float("inf"):
            raise InputError(f"mmr_prefetch_factor must be a number of at least 1, got {factor!r}.")
        renamed.append({"fetch_k": int(check_count("k", k) * float(factor))})
    return merged(rest, *renamed)


def retriever_options(arguments: Mapping[str, Any], own_store: bool) -> dict[str, Any]:
    """What `VectorStoreIndex.as_retriever` takes. Other names pass through.

    Where our own store is searched as an index, all of `vector_store_kwargs` are search options.
    """
    # To LlamaIndex `filters=None` says nothing. As our `filter` it would lift the one that an index stores.
    rest = {name: value for name, value in arguments.items() if name != "filters" or value is not None}
    mode = rest.pop("vector_store_query_mode", "mmr")
    check_choice("vector_store_query_mode", getattr(mode, "value", mode), ("mmr", "default", "hybrid"))
    names = {"similarity_top_k": "k", "filters": "filter", "embed_model": "embedder"}
    if mode == "hybrid":
        rest = merged(rest, {"hybrid": True} if own_store else {"vector_store_query_mode": "hybrid"})
        if rest.get("hybrid_top_k") is not None:  # It is then the number of hits, out of the two halves.
            names |= {"hybrid_top_k": "k", "similarity_top_k": "fetch_k"}
    renamed = {ours: rest.pop(theirs) for theirs, ours in names.items() if theirs in rest}
    options = merged(rest, renamed)
    store_arguments = as_options(options.pop("vector_store_kwargs", None), "vector_store_kwargs")
    ours = [name for name in store_arguments if own_store or name.startswith(_OURS)]
    mmr = {name: store_arguments.pop(name) for name in ours}
    options = merged(options, mmr_options(mmr, options.get("k", 4)))
    return options | ({"vector_store_kwargs": store_arguments} if store_arguments else {})
