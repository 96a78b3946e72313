"""What each signal and the cluster stages are worth, and each set when it is left out of the fit."""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from eval.cases import KINDS
from eval.gain.confidences import calibration
from eval.gain.examples import K, Search, generated, searches_of
from eval.gain.weights import FITTED
from muss_rag.retrieval.gain import weights_of
from muss_rag.retrieval.signals.table import NAMES, SCORE, SIGNALS

PUBLIC_SETS = ("hotpotqa", *FITTED)
# More than any pool has, so that every passage of it reaches the last stage.
_NO_STAGES = {"n_selected_clusters": 10_000, "k_per_cluster": 10_000}


def _mean(values: Any) -> float:
    return round(float(np.mean(list(values))), 4)


def _without_each_signal(searches: Sequence[Search], k: int | None) -> dict[str, float]:
    """The change in recall when one weight is 0 and the pool stays. None for k is the number of aspects."""
    shipped = weights_of(None)
    variants = [shipped, *(shipped * (np.arange(len(NAMES)) != signal) for signal in range(len(NAMES)))]
    examples = (search.example(shipped) for search in searches)
    recalls = np.mean(
        [[each.recall(weights, k or each.n_aspects) for weights in variants] for each in examples], axis=0
    )
    return dict(zip(NAMES, (recalls[1:] - recalls[0]).round(4).tolist(), strict=True))


def _stages(searches: Sequence[Search]) -> dict[str, float]:
    """Each query is searched both ways in turn, so that both meet the same machine."""
    recalls, seconds = np.zeros((2, len(searches))), np.zeros((2, len(searches)))
    for at, search in enumerate(searches):
        for way in (0, 1) if at % 2 else (1, 0):
            started = perf_counter()
            recalls[way, at] = search.recall(**_NO_STAGES if way else {})
            seconds[way, at] = perf_counter() - started
    time_without = round(float(np.median(seconds[1]) / np.median(seconds[0])), 3)
    return {
        "default": _mean(recalls[0]),
        "without_stages": _mean(recalls[1]),
        "time_without_stages": time_without,
    }


def report(left_out: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """2Wiki has only its `train` queries, and is scored on those."""
    searches = {name: searches_of(name, "train" if name == "2wiki" else "dev") for name in PUBLIC_SETS}
    sets = [
        {
            "dataset": name,
            "queries": len(own),
            **_stages(own),
            "top_k": _mean(search.recall(lambda_mult=1) for search in own),
            "left_out": _mean(search.recall(weights=left_out[name]) for search in own),
            "left_out_top_k": _mean(
                search.recall(weights=left_out[name], hybrid=True, lambda_mult=1) for search in own
            ),
            "without_second_hop": _mean(search.recall(second_hop=False) for search in own),
            "without": _without_each_signal(own, K),
        }
        for name, own in searches.items()
    ]
    kinds = []
    for kind in KINDS:
        own = list(generated(kind, "dev"))
        ways: dict[str, dict[str, Any]] = {"default": {}, "top_k": {"lambda_mult": 1}}
        scores = {
            way: _mean(each.recall(each.n_aspects, **options) for each in own)
            for way, options in ways.items()
        }
        kinds.append({"kind": kind, "cases": len(own), **scores, "without": _without_each_signal(own, None)})
    signals = [
        signal._asdict() | {"weight": round(weight, 2), "is_fitted": number != SCORE}
        for number, (signal, weight) in enumerate(zip(SIGNALS, weights_of(None).tolist(), strict=True))
    ]
    some = {name: own[:300] for name, own in searches.items() if name != "2wiki"}
    return {"signals": signals, "sets": sets, "cases": kinds, "confidence": calibration(some)}
