"""The paper's question-answering experiment: a language model's accuracy with each method's passages."""
