"""How likely each hit adds to the answer: a logistic model, fitted beside the weights."""

import numpy as np

from muss_rag._arrays import Indices, Scores
from muss_rag._compiled import brief_kernel
from muss_rag.retrieval.gain import CHANCE, GAIN, Table
from muss_rag.retrieval.signals.table import FITTED
from muss_rag.retrieval.source import ZERO_VECTOR_SCORE

# The first four need no words, and have coefficients of their own for where none are read.
FEATURES = (
    "constant",
    "later",
    "closeness",
    "best_closeness",
    "gain",
    "chance",
    "coverage",
    "first_coverage",
)
_NO_STANDING, _NO_COVERAGE, _NO_COLUMNS = np.empty((3, 0)), np.empty(0), np.empty(0, np.int64)


def features(cosines: Scores, picks: Indices, pool: Table | None, columns: Indices = _NO_COLUMNS) -> Scores:
    """A row for each of the `picks` among the `cosines`. The first few were picked as these `columns`."""
    standing, coverage = (
        (_NO_STANDING, _NO_COVERAGE) if pool is None else (pool.standing, pool.matches.coverage)
    )
    return _features(cosines, picks, standing, coverage, columns)


def confidences(cosines: Scores, picks: Indices, pool: Table | None, columns: Indices) -> Scores:
    columns = _NO_COLUMNS if pool is None else columns
    with_words, by_vectors = (
        np.array([*FITTED[name].values()]) for name in ("confidence", "confidence_by_vectors")
    )
    return _falling(features(cosines, picks, pool, columns), len(columns), with_words, by_vectors)


@brief_kernel
def _features(
    cosines: Scores, picks: Indices, standing: Scores, coverage: Scores, columns: Indices
) -> Scores:
    """Closeness runs from the lowest candidate's cosine to 1, so it means much the same for any embedder."""
    lowest, highest = 1.0, -1.0
    for cosine in cosines:
        if cosine != ZERO_VECTOR_SCORE:
            lowest, highest = min(lowest, cosine), max(highest, cosine)
    # The last of a few candidates may still be a good one.
    floor = lowest * len(cosines) / (len(cosines) + 4)
    rows = np.zeros((len(picks), len(FEATURES)))
    for step in range(len(picks)):
        row = rows[step]
        row[0], row[1] = 1.0, np.log(1 + step)
        row[2], row[3] = (
            (max(cosines[picks[step]], lowest) - floor) / (1 - floor),
            (highest - floor) / (1 - floor),
        )
        if step < len(columns):
            row[4], row[5] = np.arcsinh(standing[GAIN, columns[step]] / 4), standing[CHANCE, columns[step]]
            row[6], row[7] = coverage[columns[step]], coverage[columns[0]]
    return rows


@brief_kernel
def _falling(rows: Scores, n_with_words: int, with_words: Scores, by_vectors: Scores) -> Scores:
    """No hit is given more than the one before it, so that sorting by confidence keeps the order."""
    result, most = np.empty(len(rows)), 1.0
    for step in range(len(rows)):
        coefficients, logit = with_words if step < n_with_words else by_vectors, 0.0
        for at in range(len(coefficients)):
            logit += coefficients[at] * rows[step, at]
        result[step] = min(1 / (1 + np.exp(-logit)), most)
        most = result[step] * 0.999
    return result
