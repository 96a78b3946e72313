"""Retrieval measured on labelled queries, beside top-k and other libraries."""
