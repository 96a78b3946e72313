"""Where source code can be cut. Indentation tells, in any language that is laid out as usual."""

import re
from itertools import pairwise

from muss_rag.sources.documents.structure import Block

# Such a line belongs to the statement above it, though it is not indented.
_GOES_ON = re.compile(
    r"[\])}{]|</|#\s*(?:if|el|endif)|(?:end|fi|done|esac|else|elif|except|finally|rescue)\b|\w+:$"
)
_LINE = re.compile(r"^([ \t]*)(\S.*)", re.MULTILINE)
_NAMING_LINE = re.compile(r"^([ \t]*)\w+\W.*(?=\n+\1[ \t{])", re.MULTILINE)


def statements(code: Block, *, only_at_blank_lines: bool = False) -> list[Block]:
    """The outermost statements, each with its body and the comments and decorators right above it."""
    starts, outer, end, is_after_body, is_in_string = [0], None, 0, False, False
    for line in _LINE.finditer(code.text):
        goes_on = is_in_string or _GOES_ON.match(line[2])
        is_outermost = not goes_on and (outer is None or len(line[1]) <= outer)
        is_apart = line.start() > end + 1 or (is_after_body and not only_at_blank_lines)
        if is_outermost and outer is not None and is_apart:
            starts.append(line.start())
        outer = len(line[1]) if is_outermost else outer
        end, is_after_body = line.end(), not is_outermost
        is_in_string ^= line[2].count('"""') % 2 == 1
    return [code.part(start, end).trimmed() for start, end in pairwise([*starts, len(code.text)])]


def naming_line(statement: Block) -> tuple[int, int] | None:
    """The span of the line that its body stands under, such as `class Parcel:`."""
    found = _NAMING_LINE.search(statement.text)
    return found.span() if found and re.search(r"\w [\w*&]|\(", found[0]) else None
