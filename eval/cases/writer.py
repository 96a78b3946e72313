"""A case, and the seeded writer that fills the material's templates.

A file in `material/` has tables. `[name]` opens one, ` | ` parts a row's cells, and `--` parts the
rows of `train` from those of `dev`. In a cell, `<a/b>` is one of `a` and `b`, and `{x}` is a slot.
"""

import random
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

_HEADINGS = ["{}\n", "{}\n", "## {}\n", "## {}\n\n", "# Handbook > {}\n", "title: {}\n\n"]


@dataclass
class Case:
    """Each aspect is one piece of the right answer: the places of the passages that give it.

    Where one passage must come first, it is the only aspect.
    """

    passages: list[str]
    query: str
    aspects: list[set[int]]
    metadatas: list[dict] = field(default_factory=list)


@cache
def _tables() -> dict[tuple[str, str], list[list[str]]]:
    tables = {}
    for path in sorted(Path(__file__).with_name("material").glob("*.txt")):
        _, *parts = re.split(r"^\[(\w+)\]$", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
        for name, body in zip(parts[::2], parts[1::2], strict=True):
            for split, lines in zip(("train", "dev"), body.split("\n--\n"), strict=False):
                rows = [line.replace("\\n", "\n").split(" | ") for line in lines.strip().splitlines()]
                tables[name, split] = rows
    return tables


class Writer(random.Random):
    """Writes one corpus, in one style of heading."""

    def __init__(self, kind: str, split: str, turn: int = 0) -> None:
        super().__init__(f"{kind} {split} {turn}")
        self.split, self.turn = split, turn
        self.restyle()

    def restyle(self) -> None:
        self.heading = self.choice(_HEADINGS)
        self.has_headings, self.is_wordy = self.random() < 0.4, self.random() < 0.3

    def rows(self, table: str) -> list[list[str]]:
        return _tables()[table, self.split]

    def row(self, table: str) -> list[str]:
        """The rows take turns, so that each is used about as often."""
        rows = self.rows(table)
        return rows[self.turn % len(rows)]

    def words(self, table: str) -> list[str]:
        return self.shuffled([word for row in self.rows(table) for cell in row for word in cell.split(", ")])

    def shuffled(self, items):
        return self.sample(list(items), len(items))

    def spin(self, template: str) -> str:
        return re.sub(r"<([^<>]*)>", lambda match: self.choice(match[1].split("/")), template)

    def fill(self, template: str, **slots: object) -> str:
        text = self.spin(template).format(**slots)
        return text[0].upper() + text[1:] if template.startswith("{") else text

    def name(self) -> str:
        starts, ends = self.choice(self.rows("syllables"))
        middle = self.choice(["", "a", "e", "i", "o", "en", "ar"])
        return self.choice(starts.split()) + middle + self.choice(ends.split())

    def names(self, n: int) -> list[str]:
        return list(dict.fromkeys(self.name() for _ in range(4 * n)))[:n]

    def person(self) -> str:
        return f"{self.words('first_names')[0]} {self.name()}"

    def codes(self, n: int) -> list[str]:
        prefix = "".join(self.sample("BCDFGHJMNPRSTVW", self.randint(2, 3)))
        low = self.choice([100, 300, 1000, 6000, 20000, 81000])
        return [f"{prefix}-{number}" for number in self.sample(range(low, low + self.choice([60, 600])), n)]

    def headed(self, title: str, text: str, always: bool = False) -> str:
        title = title[0].upper() + title[1:]
        return self.heading.format(title) + text if always or self.has_headings else text

    def padded(self, text: str) -> str:
        """In a wordy corpus, the text with up to three sentences that answer nothing."""
        asides = self.sample(self.rows("asides"), self.randint(0, 3) if self.is_wordy else 0)
        return " ".join([text, *(self.spin(aside) for [aside] in asides)])

    def prose(self, title: str, text: str, always: bool = False) -> str:
        return self.headed(title, self.padded(text), always)


def each_of(places) -> list[set[int]]:
    return [{place} for place in places]
