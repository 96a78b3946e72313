"""What is known about one occurrence of a term, as bits. None of them depends on letter case."""

STOP = 1  # A very common word of the text's language, or a symbol.
NUMBER = 2  # It has a digit, or is a number word, a month or a weekday.
CODE = 4  # A whole version, address or code: v1.2.3, 10.0.1.2, FM-44143, C++, os.path.join, --force.
PART = 8  # Another way to match the words beside it. The terms without this bit are the text's words.
OPENS = 16  # The first word of a text, a sentence, a parenthesis or a line of the heading.
HEADING = 32  # It stands in the title, path or metadata lines before the text proper.
SYMBOL = 64  # A sign that carries meaning: $, %, <.

PUBLIC = 127
# These last only as long as the analysis.
ENDS_SENTENCE = 512
UNSPACED = 1024
STARTS_RUN = 2048
FOREIGN = 4096  # A very common word of a language other than English.
