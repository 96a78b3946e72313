import numpy as np
import pytest
from scipy import stats

from muss_rag.evaluation.statistics import paired_interval, standard_error, stratified_interval


def test_they_agree_with_scipy():
    a, b = np.random.default_rng(0).random((2, 30))
    expected = (np.mean(a - b), *stats.ttest_rel(a, b).confidence_interval())
    assert paired_interval(a, b) == pytest.approx(expected)
    assert standard_error(a) == pytest.approx(stats.sem(a))


def test_one_case_gives_no_interval():
    np.testing.assert_equal(paired_interval([True], [False]), (1, np.nan, np.nan))


def test_the_interval_of_a_mean_over_unequal_groups_covers_the_truth_95_times_in_100():
    random = np.random.default_rng(0)
    draws = [stratified_interval([random.normal(1, 1, 40), random.normal(3, 2, 400)]) for _ in range(1000)]
    assert 0.93 < np.mean([low < 2 < high for _, low, high in draws]) < 0.97
