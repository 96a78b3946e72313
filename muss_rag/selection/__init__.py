"""Arrays in, indices out."""

from muss_rag.selection.clusters import Clusters, cluster
from muss_rag.selection.methods import METHODS, select
from muss_rag.selection.reranking import maximal_marginal_relevance, rerank
from muss_rag.selection.result import Selection

__all__ = ["METHODS", "Clusters", "Selection", "cluster", "maximal_marginal_relevance", "rerank", "select"]
