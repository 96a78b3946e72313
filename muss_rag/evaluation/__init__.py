"""Measure retrieval, question answering and candidate selection, and tune an index."""
