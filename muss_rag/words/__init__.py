"""Text to terms, and BM25 over them. An index stores terms, so a change to these rules is a new format."""

# Not in `__all__`, which would make them public.
# ruff: noqa: F401
from muss_rag.words.analysis import analyse, spellings
from muss_rag.words.flags import CODE, HEADING, NUMBER, OPENS, PART, STOP, SYMBOL
from muss_rag.words.scoring import idf, query_ids
from muss_rag.words.terms import Terms
