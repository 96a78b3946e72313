"""Users' files to passages and tables.

A file that cannot be read raises `InputError`. Whatever is assumed about a file that can, or left out of it,
is a warning on the `muss_rag.sources` logger.
"""

from muss_rag.sources.finding import find_files
from muss_rag.sources.passages import SourcePassage, read_passages
from muss_rag.sources.reading import read_table
from muss_rag.sources.splitting import split_text
from muss_rag.sources.table import Table
from muss_rag.sources.writing import write_table

__all__ = [
    "SourcePassage",
    "Table",
    "find_files",
    "read_passages",
    "read_table",
    "split_text",
    "write_table",
]
