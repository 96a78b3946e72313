"""What a passage is called: how each part of its heading begins (a title), and its text (the subject).

That finds a title, a section's heading or number, a value in the metadata, a defined term or a code, in any
script and any letter case.
"""

import numpy as np
from numpy.typing import NDArray

from muss_rag._arrays import Indices
from muss_rag._compiled import kernel
from muss_rag.retrieval.sizes import LONGEST_NAME
from muss_rag.words import HEADING, OPENS, PART, STOP, SYMBOL

# The columns of a name: its passage, where its terms start and end, and whether it is in the heading.
OWNER, START, END, IS_TITLE = range(4)


@kernel
def find_names(flags: NDArray[np.uint16], offsets: Indices) -> Indices:
    """A row for each name."""
    names, n_names = np.empty((len(flags) // 2 + len(offsets), 4), np.int64), 0
    for passage in range(len(offsets) - 1):
        n_words, is_over, in_text = 0, False, False
        for at in range(offsets[passage], offsets[passage + 1]):
            flag = flags[at]
            if not in_text and (flag & (OPENS | SYMBOL) or not flag & HEADING):
                n_words, is_over, in_text = 0, False, not flag & HEADING
            # A text's subject ends at its verb or preposition. A title may have them.
            is_over = is_over or (in_text and n_words > 0 and flag & (STOP | OPENS) != 0)
            if not flag & (STOP | PART):
                is_over = is_over or n_words == LONGEST_NAME or (not n_words and n_names == len(names))
                if not is_over and not n_words:
                    names[n_names, OWNER], names[n_names, START], names[n_names, IS_TITLE] = (
                        passage,
                        at,
                        not in_text,
                    )
                    n_names += 1
                n_words += 1
            if is_over and in_text:
                break
            if n_words and not is_over:
                names[n_names - 1, END] = at + 1
    return names[:n_names]
