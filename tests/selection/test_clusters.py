import numpy as np
import pytest
from sklearn.cluster import KMeans

from muss_rag import Clusters, MUSSError, cluster
from tests.selection import plain


@pytest.mark.parametrize("offset", [0, 1000])
def test_inertia_is_that_of_scikit_learn(offset):
    vectors = plain.topics(12_000, n_topics=30)
    clusters = cluster(vectors + offset, 30)
    inertia = ((vectors + offset - clusters.centroids[clusters.labels]) ** 2).sum()
    assert inertia < 1.1 * KMeans(30, n_init=1, random_state=0).fit(vectors).inertia_


def test_from_labels():
    vectors = plain.topics(5)
    clusters = Clusters.from_labels(vectors, ["b", "a", "b", "c", "a"])
    assert [clusters.members(c).tolist() for c in range(len(clusters))] == [[1, 4], [0, 2], [3]]
    np.testing.assert_allclose(clusters.centroids[1], vectors[[0, 2]].mean(axis=0), atol=1e-7)


def test_no_cluster_is_empty():
    clusters = cluster(np.repeat(plain.topics(3), 10, axis=0), 20)
    assert np.bincount(clusters.labels).tolist() == [10, 10, 10]


def test_the_default_is_the_square_root():
    assert [len(cluster(plain.topics(n))) for n in (0, 1, 3, 100)] == [0, 1, 1, 10]


@pytest.mark.parametrize("row", [0, 11_111, 39_999])
def test_nan_is_refused_by_row_whether_sampled_or_not(row):
    vectors = plain.topics(40_000, 4)
    vectors[row, 1] = np.nan
    with pytest.raises(MUSSError, match=f"row {row}"):
        cluster(vectors, 4)


@pytest.mark.parametrize("labels", [[0, 1], [0, np.nan, 1], [None, "a", 1]])
def test_bad_labels(labels):
    with pytest.raises(MUSSError, match="labels"):
        Clusters.from_labels(plain.topics(3), labels)
