"""Fit the signals' weights to labelled queries. It made the shipped weights, and `tune` calls it too.

For each aspect of each query, the greedy loop is run with the passages that give the aspect held back. At
each step, a softmax over the gains is the chance that one of them would have been picked instead. The
weights make it likely that this happens within k steps, which is a smooth form of aspect recall@k.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from muss_rag._arrays import Indices, Scores
from muss_rag.retrieval.gain import Table, Values
from muss_rag.retrieval.signals.table import SIGNALS
from muss_rag.selection.greedy import Gain, greedy

Mask = NDArray[np.bool_]

# Only the passages of highest gain have a chance to speak of: so many right ones, and so many others.
_RIGHT, _OTHERS = 4, 16
# A signal that seldom varies is held back as if it had this variance.
_LEAST_VARIANCE = 0.02
_MOST_ITERATIONS = 60


class Example(NamedTuple):
    """One query's pool. `gives` has a row for each of the `n_aspects` that some passage there gives."""

    table: Table
    gives: Mask
    n_aspects: int

    @classmethod
    def of(cls, table: Table, aspects: Sequence[Collection[object]], n_aspects: int) -> Self:
        """`aspects` are those that each passage of the pool gives."""
        found = dict.fromkeys(aspect for own in aspects for aspect in sorted(own, key=str))
        gives = np.array([[aspect in own for own in aspects] for aspect in found], bool)
        return cls(table, gives.reshape(len(found), len(aspects)), n_aspects)

    def picks(self, weights: Values, k: int, among: Indices | None = None) -> Indices:
        """Those of the last stage alone, under other weights."""
        self.table.weights[:] = weights * self.table.scales
        gain = Gain("novelty", 0.5, table=self.table)
        return greedy(self.table.geometry.unit, self.table.quality, k, gain, among)

    def recall(self, weights: Values, k: int) -> float:
        return np.count_nonzero(self.gives[:, self.picks(weights, k)].any(axis=1)) / self.n_aspects


class Episodes(NamedTuple):
    """Each array has an entry for each aspect that could be found, and in it one for each step."""

    signals: Values
    """Of each contender. The first `_RIGHT` give the aspect."""
    barred: Values
    """What is added to each contender's gain: very little, where there is no such contender."""
    worth: Scores
    """What it is worth to have found the aspect by that step."""
    softening: Scores
    """The loss is −log(chance + softening). A large one keeps wrong labels from ruling the fit."""
    examples: Indices
    """Which example each is from."""

    @classmethod
    def of(cls, examples: Sequence[Example], weights: Values, k: int, softening: float = 1.0) -> Self:
        """Each example is worth 1: half of that at k, and the rest for finding its aspects sooner."""
        listed = [(number, held) for number, example in enumerate(examples) for held in example.gives]
        signals = np.zeros((len(listed), k, _RIGHT + _OTHERS, len(SIGNALS)), np.float32)
        barred = np.full(signals.shape[:3], -1e4, np.float32)
        for (number, held), own_signals, own_barred in zip(listed, signals, barred, strict=True):
            _play(examples[number], held, weights, own_signals, own_barred)
        numbers = np.array([number for number, _ in listed], np.int64)
        by_step = np.arange(1, k + 1) / (k * (k + 1)) + (np.arange(k) == k - 1) / 2
        worth = np.outer([1 / examples[number].n_aspects for number in numbers], by_step)
        return cls(signals, barred, worth, np.full(len(listed), softening), numbers)

    @classmethod
    def joined(cls, several: Sequence["Episodes"]) -> Self:
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def take(self, kept: Mask) -> "Episodes":
        return Episodes(
            self.signals[kept], self.barred[kept], self.worth[kept], self.softening[kept], self.examples[kept]
        )


def _play(example: Example, held: Mask, weights: Values, signals: Values, barred: Values) -> None:
    table, is_other = example.table, ~held
    picks = example.picks(weights, len(signals), np.flatnonzero(is_other))
    # Where the others run out, the held passages are left for one more step.
    picks = np.append(picks, 0)[: len(signals)]
    for step, values in enumerate(table.replay(picks)):
        order = (-(table.weights @ values)).argsort()
        for start, best in (0, order[held[order]][:_RIGHT]), (_RIGHT, order[is_other[order]][:_OTHERS]):
            signals[step, start : start + len(best)] = values.T[best] * table.scales
            barred[step, start : start + len(best)] = 0
        is_other[picks[step]] = False


def fit(episodes: Episodes, prior: Values, pull: float, start: Values | None = None) -> Values:
    """The weights of least loss, with a ridge of strength `pull` towards the `prior`. Each keeps its sign."""
    signals, barred, worth, softening, _ = episodes
    if not len(signals):
        return prior
    flat, softening = signals.reshape(-1, len(SIGNALS)), softening[:, None]
    variances = _LEAST_VARIANCE + np.minimum(signals[:, -1, _RIGHT : _RIGHT + 8].var(axis=1).mean(axis=0), 1)
    ridge, unit = pull * variances, 1 / np.sqrt(variances * (pull + worth.sum() / 20))

    def loss(scaled: Scores) -> tuple[float, Scores]:
        weights = scaled * unit
        gains = (flat @ weights.astype(np.float32)).reshape(barred.shape) + barred
        chances = np.exp(np.maximum(gains - gains.max(axis=2, keepdims=True), -30))
        chances /= chances.sum(axis=2, keepdims=True)
        right = np.minimum(chances[:, :, :_RIGHT].sum(axis=2, dtype=np.float64), 1 - 1e-6)
        missed = np.cumprod(1 - right, axis=1)
        value = -(worth * (1 + softening) * np.log(softening + 1 - missed)).sum()
        # A step bears on the chance of having found the aspect by that step and by every later one.
        later = (worth * (1 + softening) * missed / (softening + 1 - missed))[:, ::-1].cumsum(axis=1)[:, ::-1]
        slopes = chances * (later * right / (1 - right)).astype(np.float32)[:, :, None]
        slopes[:, :, :_RIGHT] = chances[:, :, :_RIGHT] * -later[:, :, None]
        away = weights - prior
        return value + ridge @ (away * away) / 2, (slopes.ravel() @ flat + ridge * away) * unit

    bounds = [(0 if signal.sign > 0 else None, 0 if signal.sign < 0 else None) for signal in SIGNALS]
    first = (prior if start is None else start) / unit
    options = {"maxiter": _MOST_ITERATIONS, "maxcor": 20, "ftol": 1e-7}
    return (
        minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x * unit
    ).astype(np.float32)
