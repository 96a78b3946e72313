"""The paper's question-answering experiment: a language model's accuracy with each method's passages."""

from muss_rag.evaluation.qa.experiment import evaluate_qa

__all__ = ["evaluate_qa"]
