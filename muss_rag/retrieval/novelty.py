"""From relevance to a query to the quality that greedy works on. docs/method.md gives the reasons."""

import numpy as np

from muss_rag._arrays import Scores, Vectors
from muss_rag._compiled import kernel
from muss_rag.selection import kernels
from muss_rag.selection.options import Options

# At λ = 0.5, the query moves this far towards the first pick, and twice as far away from the pool's mean.
_FEEDBACK = 0.2
# At λ = 0.5, what a unit of log novelty is worth, in standard deviations of the pool's relevance.
_NOVELTY_WEIGHT = 2.5


def paper_quality(cosines: Scores) -> Scores:
    """2 − ‖x − query‖, in the same unit as the distances that the paper's criteria add to it."""
    return 2 - np.sqrt(np.maximum(2 - 2 * cosines, 0))


def weigh(unit: Vectors, cosines: Scores, scores: Scores | None, options: Options) -> tuple[Scores, float]:
    """The quality of each passage of a pool, and the radius within which two of them overlap.

    `scores`, on any scale, replace the cosines as the relevance.
    """
    if options.criterion == "novelty":
        relevance = cosines if scores is None else (cosines.std() or 1) * standardised(scores)
        ranking = cosines if scores is None else scores
        return _novelty_quality(unit, relevance, ranking, float(options.lambda_mult))
    quality = paper_quality(cosines)
    return quality if scores is None else quality.mean() + (quality.std() or 1) * standardised(scores), 1.0


@kernel
def standardised(values: Scores) -> Scores:
    centred = values - values.mean()
    largest = np.abs(centred).max()
    return centred if largest == 0 else centred / largest / (centred / largest).std()


@kernel
def _novelty_quality(
    unit: Vectors, relevance: Scores, ranking: Scores, lambda_mult: float
) -> tuple[Scores, float]:
    first = ranking.argmax()
    to_first, to_others = kernels.pool_cosines(unit, first)
    # Both units come from the pool itself, so that no constant depends on the embedder or the corpus.
    spread = max(1 - to_others.mean(), 1e-6)
    deviation = max(relevance.std(), spread / 20)
    feedback = 2 * (1 - lambda_mult) * _FEEDBACK * (to_first - 2 * to_others)
    quality = (relevance + feedback) / (deviation * _NOVELTY_WEIGHT)
    quality[first] = quality.max() + 1
    return quality, np.sqrt(spread / 2)
