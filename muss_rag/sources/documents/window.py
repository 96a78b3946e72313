"""How much an embedder reads, and where to cut what is longer."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, cast

from semantic_text_splitter import TextSplitter

if TYPE_CHECKING:
    from muss_rag.embedding import Embedder, EmbedderLike

# For an embedder that does not tell its window. Hardly any model has a smaller one.
_DEFAULT_SIZE = 250
# A tokenizer may count a word of any length as one unknown token, so characters are capped as well.
_MAX_CHARACTERS_PER_TOKEN = 10

Span = tuple[int, int]


class Window:
    """Wherever a method takes a `prefix`, that is text which will stand before each piece."""

    def __init__(self, embedder: "EmbedderLike | None") -> None:
        from muss_rag.embedding import resolve_embedder  # Reading a table has no use for the embedders.

        # Splitting embeds nothing, so whatever has these two serves as it is.
        can_count = hasattr(embedder, "count_tokens") and hasattr(embedder, "window")
        counter = cast("Embedder", embedder) if can_count else resolve_embedder(embedder)
        self._count_tokens = counter.count_tokens
        self.size = counter.window or _DEFAULT_SIZE
        self._max_length = self.size * _MAX_CHARACTERS_PER_TOKEN

    def tokens(self, text: str) -> int:
        return self._count_tokens(text) if len(text) <= self._max_length else len(text)

    def fits(self, text: str, share: float = 1) -> bool:
        return len(text) <= share * self._max_length and self.tokens(text) <= share * self.size

    def scaled(self, tokens: int) -> float:
        """A size that was chosen for a usual window, made smaller in step with a smaller one."""
        return tokens * min(self.size / _DEFAULT_SIZE, 1)

    def shortened(self, text: str, share: float) -> str:
        """As many of the first words as fit that share of the window."""
        if self.fits(text, share):
            return text
        words = re.findall(r"\S+\s*", text[: int(share * self._max_length) + 1])[:-1]
        while words and not self.fits("".join(words), share):
            del words[len(words) * 3 // 4 :]
        return "".join(words).rstrip()

    def spans(self, text: str, prefix: str = "", spare: int = 0) -> Iterator[Span]:
        """Cuts at the largest boundary that will do: line, sentence, word, character.

        Each piece leaves `spare` tokens of the window unused.
        """
        if self.fits(prefix + text):
            yield 0, len(text)
            return
        splitter = TextSplitter.from_callback(self.tokens, max(self.size - self.tokens(prefix) - spare, 1))
        start = 0
        # A stretch at a time, because the splitter's time grows faster than the text it is given.
        while start < len(text):
            end = start + 4 * self._max_length
            chunks = splitter.chunk_indices(text[start:end])
            if end < len(text) and len(chunks) > 1:
                end = start + chunks.pop()[0]  # The stretch's edge cut this one; it opens the next.
            yield from ((start + offset, start + offset + len(chunk)) for offset, chunk in chunks)
            start = end

    def evened(self, text: str, prefix: str, least: float) -> list[Span]:
        """As `spans`, but a last piece of under `least` tokens gets more from the one before it."""
        spans = list(self.spans(text, prefix))
        if len(spans) > 1 and (lacking := int(least) - self.tokens(text[spans[-1][0] :])) > 0:
            start = spans[-2][0]
            spare = self.size - self.tokens(prefix + text[start : spans[-2][1]]) + lacking
            if len(again := list(self.spans(text[start:], prefix, spare))) == 2:
                spans[-2:] = [(start + first, start + end) for first, end in again]
        return spans

    def checked(self, text: str, spans: Iterable[Span], prefix: str = "") -> Iterator[Span]:
        """Halves what is too long after all: the tokens of two texts need not add up to those of both."""
        for start, end in spans:
            piece = text[start:end]
            if len(piece) > 1 and not self.fits(prefix + piece):
                middle = piece.rfind(" ", 1, len(piece) // 2 + 1)
                middle = start + (middle if middle > len(piece) // 4 else len(piece) // 2)
                yield from self.checked(text, [(start, middle), (middle, end)], prefix)
            elif piece.strip():
                yield start, end

    def cut(self, text: str, prefix: str = "") -> list[str]:
        """The pieces, each with the prefix."""
        spans = self.checked(text, self.spans(text, prefix), prefix)
        return [prefix + text[start:end].strip() for start, end in spans]

    def fitting(self, parts: list[str], start: int, prefix: str, separator: str) -> int:
        """How many of the parts from `start` on fit together, uncut."""
        room, count = self.size - self.tokens(prefix), 0
        while start + count < len(parts) and count < self.size:
            room -= self.tokens(parts[start + count] + separator)
            if room < 0 and count:
                break
            count += 1
        while count and not self.fits(prefix + separator.join(parts[start : start + count])):
            count -= 1 + count // 8
        return count
