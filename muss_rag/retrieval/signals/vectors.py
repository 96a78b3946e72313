"""The signals that come from vectors: the cosine to the query, and the distance to the picks.

They are in units of the pool's own spread, so that one set of weights serves any embedder.
"""

from typing import NamedTuple

import numpy as np

from muss_rag._arrays import Scores, Vectors
from muss_rag._compiled import kernel, simd_kernel
from muss_rag.retrieval import sizes
from muss_rag.retrieval.signals import table
from muss_rag.retrieval.signals.links import ADDS_TO_QUERY, OTHER_FACT, SAME_MEANING
from muss_rag.retrieval.source import ZERO_VECTOR_SCORE


class Geometry(NamedTuple):
    unit: Vectors
    deviation: float
    """σ: the standard deviation of the highest cosines to the query."""
    spread: float
    """One minus the mean cosine among the nearest passages."""
    to_nearest: Scores
    """Each passage's mean cosine to those."""
    to_query: Scores
    relatedness: Scores
    """Near 1 for the passages on the query's subject, and near 0 for unrelated ones."""


@kernel
def measure_vectors(cosines: Scores, unit: Vectors, values: Scores) -> Geometry:
    highest, n, lowest = np.zeros(sizes.NEAREST + 1), 0, 1.0
    for cosine in cosines:
        if cosine != ZERO_VECTOR_SCORE:
            at, lowest = n, min(lowest, cosine)
            while at > 0 and highest[at - 1] < cosine:
                highest[at], at = highest[at - 1], at - 1
            highest[at], n = cosine, min(n + 1, sizes.NEAREST)
    mean = variance = 0.0
    for at in range(n):
        mean += highest[at] / n
    for at in range(n):
        variance += (highest[at] - mean) * (highest[at] - mean) / n
    deviation = max(
        min(np.sqrt(variance), (1 - mean) * sizes.MOST_DEVIATION), (1 - mean) * sizes.LEAST_DEVIATION, 1e-6
    )

    is_near, relatedness, n_near = np.zeros(len(cosines), np.float32), np.empty(len(cosines), np.float32), 0
    for i in range(len(cosines)):
        below = (max(cosines[i], lowest) - highest[0]) / deviation
        values[table.COSINE, i], values[table.NEAREST, i] = below, max(below, -3.0)
        relatedness[i] = (max(cosines[i], 0.01) / max(highest[0], 0.01)) ** 3
        if unit.shape[1] and cosines[i] >= highest[max(min(n, sizes.NEAREST // 2) - 1, 0)]:
            is_near[i], n_near = 1, n_near + 1
    to_near, among_near = products(unit, _summed(unit, is_near)), 0.0
    for i in range(len(unit)):
        to_near[i] = (to_near[i] - is_near[i]) / max(n_near - is_near[i], 1)
        among_near += is_near[i] * to_near[i] / max(n_near, 1)
    # Where near-identical passages fill the pool, their distances from each other are no measure.
    return Geometry(
        unit, deviation, max(1 - min(among_near, highest[0]), 1e-3), to_near, cosines, relatedness
    )


@kernel
def compare_vectors(
    geometry: Geometry, pick: int, is_first: bool, brevity: float, findings: Scores, values: Scores
) -> None:
    """A vector says more of a sentence than of a long passage, which may be near another and still differ."""
    unit, deviation, spread, to_nearest, to_query, _ = geometry
    # Where all are about as near the query, σ is too small a unit for their cosines to each other.
    cosines, deviation = products(unit, unit[pick]), max(deviation, spread / 8)
    for i in range(len(unit) if unit.shape[1] else 0):
        if is_first:
            values[table.NEAR_FIRST, i] = brevity * cosines[i] / deviation
            values[table.HUBNESS, i] = to_nearest[i] / deviation
        # Their cosine once the query's direction is taken out of both.
        own, picks = max(to_query[i], -1.0), max(to_query[pick], -1.0)
        rest = (cosines[i] - own * picks) / np.sqrt(max((1 - own * own) * (1 - picks * picks), 1e-6))
        findings[SAME_MEANING, i] = min(max(rest, 0.0), 1.0) ** 2
        similar = (1 - findings[ADDS_TO_QUERY, i]) * np.exp(-max(1 - cosines[i], 0.0) / (spread * brevity))
        paraphrase = (1 - findings[OTHER_FACT, i]) * min(3 * brevity, 1.0) * findings[SAME_MEANING, i] ** 2
        values[table.SIMILAR, i] = max(values[table.SIMILAR, i], similar)
        values[table.PARAPHRASE, i] = max(values[table.PARAPHRASE, i], paraphrase)


@simd_kernel
def products(unit: Vectors, vector: Vectors) -> Scores:
    result = np.empty(len(unit))
    for i in range(len(unit)):
        total = np.float32(0)
        for j in range(unit.shape[1]):
            total += unit[i, j] * vector[j]
        result[i] = total
    return result


@products.in_numpy
def _products_in_numpy(unit: Vectors, vector: Vectors) -> Scores:
    return (unit * vector).sum(axis=1).astype(np.float64)


@kernel
def _summed(unit: Vectors, is_counted: Scores) -> Vectors:
    total = np.zeros(unit.shape[1], np.float32)
    for i in range(len(unit)):
        for j in range(len(total) if is_counted[i] else 0):
            total[j] += unit[i, j]
    return total


@_summed.in_numpy
def _summed_in_numpy(unit: Vectors, is_counted: Scores) -> Vectors:
    return unit[is_counted > 0].sum(axis=0)
