"""The coefficients of `Hit.confidence`, and how well it is calibrated."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from eval.cases import KINDS
from eval.gain.examples import Search
from muss_rag.retrieval import confidence

_K = 8
_BINS = (0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)


def without_answers(search: Search) -> Search:
    others = {"$id": {"$nin": [str(row) for row in search.aspects]}}
    return search._replace(
        aspects={}, filter=others if search.filter is None else {"$and": [search.filter, others]}
    )


def _hits(search: Search, **options: Any) -> tuple[Any, np.ndarray]:
    """The trace, and whether each hit added an aspect."""
    trace, aspects = search.traced(k=_K, **options)
    picked = [aspects[pick] for pick in trace.picks.tolist()]
    return trace, np.array(
        [not own <= frozenset().union(*picked[:at]) for at, own in enumerate(picked)], bool
    )


def _mixed(searches: Mapping[str, Sequence[Search]]) -> Iterator[tuple[Search, float]]:
    """Mostly questions with answers, some whose answers were removed, and some on another set's subject."""
    names = list(searches)
    for number, (name, own) in enumerate(searches.items()):
        some, strangers = own[:: max(1, len(own) // 100)], searches[names[(number + 5) % len(names)]]
        weight = (0.1 if name in KINDS else 1) / len(some)
        for at, search in enumerate(some):
            yield search, weight
            stranger = strangers[at % len(strangers)]
            if at % 4 == 0:
                yield without_answers(search), 0.4 * weight
            elif at % 4 == 1:
                yield search._replace(text=stranger.text, vector=stranger.vector, aspects={}), 2 * weight


def coefficients(searches: Mapping[str, Sequence[Search]], **options: Any) -> dict[str, float]:
    rows, labels, weights = [], [], []
    for at, (search, weight) in enumerate(_mixed(searches)):
        trace, adds = _hits(search, in_store=at % 3 == 0, **options)
        found, n = trace.found, len(trace.columns) or len(adds)
        rows.append(confidence.features(found.ranking.cosines, trace.picks, found.table, trace.columns)[:n])
        labels.append(adds[:n])
        weights += [weight] * n
    names = confidence.FEATURES[:4] if options.get("hybrid") is False else confidence.FEATURES
    model = LogisticRegression(C=100, fit_intercept=False, max_iter=1000)
    model.fit(
        np.concatenate(rows)[:, : len(names)], np.concatenate(labels), np.array(weights) / np.mean(weights)
    )
    return dict(zip(names, model.coef_[0].round(3).tolist(), strict=True))


def calibration(searches: Mapping[str, Sequence[Search]]) -> dict[str, Any]:
    """The hits by their confidence, and how well the first hit tells whether the answers were removed."""
    said, added, sets = [], [], {}
    for name, own in searches.items():
        firsts = []
        for search in own:
            (trace, adds), (bare, _) = _hits(search), _hits(without_answers(search))
            said += trace.confidences.tolist()
            added += adds.tolist()
            firsts += [
                (each.confidences[0], each.picked.cosines[0], each.found.ranking.cosines.max())
                for each in (trace, bare)
            ]
        columns = zip(("confidence", "cosine", "highest_cosine"), np.array(firsts).T, strict=True)
        sets[name] = {key: round(roc_auc_score([1, 0] * len(own), values), 4) for key, values in columns}
    stated, bins = np.array(said), []
    for low, high in pairwise(_BINS):
        if (inside := (low <= stated) & (stated < high)).any():
            means = {"confidence": stated[inside].mean(), "added": np.array(added)[inside].mean()}
            bins.append(
                {"from": low, "to": high, "hits": int(inside.sum())}
                | {k: round(v, 4) for k, v in means.items()}
            )
    return {"bins": bins, "telling": sets}
