"""How far a measured difference can be trusted."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import t as student


def standard_error(values: ArrayLike) -> float:
    """The standard error of the mean; 0 for a single value."""
    sample = np.asarray(values, float)
    return float(sample.std(ddof=1) / np.sqrt(sample.size)) if sample.size > 1 else 0.0


def paired_interval(a: ArrayLike, b: ArrayLike) -> tuple[float, float, float]:
    """The mean of a − b over the same cases, and the ends of its 95% Student interval.

    One case gives no interval: both ends are NaN.
    """
    return stratified_interval([np.subtract(a, b, dtype=float)])


def stratified_interval(groups: list[np.ndarray], comparisons: int = 1) -> tuple[float, float, float]:
    """The mean of the groups' means, each group counting alike whatever its size, and its 95% interval.

    By Bonferroni's correction, the 95% holds for all of so many `comparisons` together.
    """
    mean = float(np.mean([group.mean() for group in groups]))
    error = np.linalg.norm([standard_error(group) for group in groups]) / len(groups)
    # The smallest group's degrees of freedom: exact for one group, cautious for several.
    margin = float(student.ppf(1 - 0.025 / comparisons, min(map(len, groups)) - 1) * error)
    return mean, mean - margin, mean + margin
