"""The shipped weights: one fit over an index and a store, to the `train` splits and the generated cases."""

from collections.abc import Mapping, Sequence

import numpy as np

from eval.cases import KINDS
from eval.gain.examples import K, Search, generated, searches_of
from muss_rag.evaluation.fitting import Episodes, fit
from muss_rag.retrieval.signals.table import NAMES

FITTED = (
    "perspectrum",
    "qasc",
    "chunks",
    "ramdocs",
    "scifact",
    "2wiki",
    "privacyqa",
    "qmsum",
    "faquad",
    "mtrag",
)
MOST_QUERIES = 400
# The fit starts from a plain hybrid search that avoids repeats, and is pulled towards it.
PLAIN = {
    "cosine": 0.5,
    "nearest": 0.5,
    "keywords": 0.5,
    "pieces": 1.0,
    "window": 1.0,
    "score": 1.0,
    "repeats": -4.0,
}
PRIOR, PULL = np.array([PLAIN.get(name, 0.0) for name in NAMES], np.float32), 4e-3
# Each set counts 1. Diversity is what MUSS is for, and only one set and two kinds of case ask for much of it.
EMPHASIS = dict.fromkeys(KINDS, 0.07) | {"perspectrum": 2.5, "paraphrases": 0.25, "senses": 0.12}
STORE_SHARE = 0.3
# The pools and the picks depend on the weights, so they are made again after each fit.
ROUNDS = 3


def training_searches() -> dict[str, list[Search]]:
    public = {name: searches_of(name, "train", MOST_QUERIES) for name in FITTED}
    return public | {kind: list(generated(kind, "train")) for kind in KINDS}


def episodes_of(name: str, searches: Sequence[Search], weights: np.ndarray) -> Episodes:
    several = []
    for some, in_store, share in (searches, False, 1 - STORE_SHARE), (searches[::2], True, STORE_SHARE):
        examples = [search.example(weights, in_store) for search in some]
        # A generated label is never wrong, so it needs little softening.
        episodes = Episodes.of(examples, weights, K, softening=0.1 if name in KINDS else 1.0)
        worth = episodes.worth
        if name in KINDS:  # Its right passages should come before all others, or right after one.
            sizes, steps = (
                np.array([[examples[at].n_aspects] for at in episodes.examples]),
                np.arange(1, K + 1),
            )
            worth = (0.6 * (steps == sizes) + 0.4 * (steps == np.clip(sizes + 1, 3, K))) / sizes
        several.append(episodes._replace(worth=worth * share * EMPHASIS.get(name, 1) / len(some)))
    return Episodes.joined(several)


def fit_to(by_set: Mapping[str, Episodes]) -> np.ndarray:
    episodes = Episodes.joined(list(by_set.values()))
    total = sum(EMPHASIS.get(name, 1) for name in by_set)
    return fit(episodes._replace(worth=episodes.worth / total), PRIOR, PULL)


def fitted(searches: Mapping[str, Sequence[Search]]) -> tuple[np.ndarray, dict[str, Episodes]]:
    """The weights, and the episodes of their last round."""
    weights, by_set = PRIOR, {}
    for _ in range(ROUNDS):
        by_set = {name: episodes_of(name, own, weights) for name, own in searches.items()}
        weights = fit_to(by_set)
    return weights, by_set
