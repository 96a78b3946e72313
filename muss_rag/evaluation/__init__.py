"""Measure retrieval, question answering and candidate selection, and tune an index."""

from muss_rag.evaluation.comparison import compare
from muss_rag.evaluation.qa.experiment import evaluate_qa
from muss_rag.evaluation.retrieval.dataset import Dataset
from muss_rag.evaluation.retrieval.experiment import evaluate_retrieval
from muss_rag.evaluation.retrieval.metrics import Query
from muss_rag.evaluation.tuning import Tuning, tune

__all__ = ["Dataset", "Query", "Tuning", "compare", "evaluate_qa", "evaluate_retrieval", "tune"]
